"""dige-compare plan"""

from typing import Annotated, Any

from typer import Option

import dige_compare as dc
from dige_compare.cli import options as shared
from dige_compare.cli.console import claim, printed_warnings, publish, say
from dige_compare.cli.options import DEFAULT_OUT, one_of, valued, with_groups
from dige_compare.common.errors import InputError, unknown
from dige_compare.report.style import report_files
from dige_compare.stats import kinds
from dige_compare.store.folder import Destination


@with_groups
def power(
    reading: shared.Reading,
    fold_change: Annotated[float, valued("The change to detect.")] = 2.0,
    variance: Annotated[
        float | None,
        valued("Of log2 values in a group, or of paired differences. Or give a pilot TABLE."),
    ] = None,
    target: Annotated[float, Option("--power", help="The power to reach.", metavar="X")] = 0.8,
    alpha: Annotated[
        float, valued("The error rate: per test, per family, or the FDR.", "RATE")
    ] = 0.05,
    adjust: Annotated[
        str, one_of(("bh", "bonferroni", "none"), "For the answer and the curves.")
    ] = "bh",
    spots: Annotated[int | None, valued("Spots tested; the pilot's, or 1000.", "N")] = None,
    changed: Annotated[float, valued("For the FDR, the share of spots that change.")] = 0.1,
    interval_length: Annotated[
        float | None, valued("Also plan for an interval this long, in log2 units.")
    ] = None,
    paired: Annotated[bool, Option("--paired", help="With --variance, plan for pairs.")] = False,
    out: shared.Out = DEFAULT_OUT,
    overwrite: shared.Overwrite = False,
    figures: shared.Figures = "svg",
) -> None:
    """Sample sizes and power curves: sample_size.csv, power.csv and report.html."""
    from dige_compare.analysis.power import CRITERIA, power_curves, sample_sizes
    from dige_compare.io.write import to_csv
    from dige_compare.report.figures.chart import Canvas
    from dige_compare.report.pages.planning import power_report
    from dige_compare.store.request import open_experiment

    bases = ("minimum", "median", "maximum") if variance is None else ("given",)
    names = ["sample_size.csv", "power.csv", *report_files((f"power-{x}" for x in bases), figures)]
    inputs = [reading.get("table"), reading.get("samples")]
    destination = claim(out, "plan", names, inputs, overwrite)
    if adjust not in CRITERIA:
        raise unknown("adjustment for planning", adjust, CRITERIA)
    if (variance is None) != bool(reading) or (paired and variance is None):
        raise InputError(
            "Give either --variance (and --paired if it is of differences), or a pilot TABLE "
            "with its sheet.",
            code="variance-or-pilot",
        )
    if variance is None:
        with printed_warnings():
            say(pilot := open_experiment(reading))
        variances, paired = dc.pilot_variances(pilot), pilot.design.layout().kind == "paired"
        spots = len(pilot.volumes) if spots is None else spots
    else:
        variances = {"given": variance}
    spots = 1000 if spots is None else spots
    test: dict[str, Any] = {"alpha": alpha, "spots": spots, "changed": changed, "paired": paired}
    sizes = sample_sizes(variances, fold_change, target, interval_length, **test)
    curves = power_curves(sizes, fold_change, adjust, **test)
    typical = sizes["basis"].isin(["median", "given"])
    main = sizes[typical & (sizes["criterion"] == CRITERIA[adjust])].iloc[0]
    rates = {
        "none": f"alpha {alpha:g} per test",
        "bonferroni": f"alpha {alpha:g} over {spots} spots",
        "bh": f"an FDR of {alpha:g}, if {changed:.0%} of the spots change that much",
    }
    answer = (
        f"{main['n']} {'pairs' if paired else 'samples per group'} find a {fold_change:g}-fold change "
        f"{main['power']:.0%} of the time, at the {main['basis']} variance and {rates[adjust]}"
    )
    report = power_report(sizes, curves, answer, target, Canvas(figures))
    say(f"{answer}.\n{sizes.to_string(index=False, na_rep='', float_format='{:.3g}'.format)}")
    publish(destination, {"sample_size.csv": to_csv(sizes), "power.csv": to_csv(curves), **report})


@with_groups
def layout(
    groups: Annotated[str, valued("The groups, separated by commas.", "NAMES")] = "control,treated",
    per_group: Annotated[int, valued("Biological samples in each group.", "N")] = 6,
    design: Annotated[str, one_of(kinds.LAYOUTS)] = "dige",
    subjects: Annotated[
        str | None, valued("The animals or people to assign, separated by commas.", "NAMES")
    ] = None,
    out: shared.Out = DEFAULT_OUT,
    overwrite: shared.Overwrite = False,
    seed: shared.Seed = 0,
) -> None:
    """Assign samples to groups, gels and dyes at random: samples.csv."""
    from dige_compare.io.write import to_csv

    named = subjects.split(",") if subjects else None
    sheet = dc.plan_layout(groups.split(","), per_group, design=design, subjects=named, seed=seed)
    # The sheet may come to record a real experiment, so no later run takes it for its own.
    destination = Destination(out, "layout", overwrite=overwrite, hands_over=True)
    notes = destination.write({"samples.csv": to_csv(sheet.reset_index())})
    say(sheet.reset_index().to_string(index=False))
    say("\n".join([*notes, f"Wrote {out / 'samples.csv'}, with seed {seed}."]))
    if per_group % 2 and design != "single-stain":
        text = "Warning: with an odd number per group, the dyes are out of balance by one."
        say(text, error=True)
