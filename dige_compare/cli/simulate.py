"""dige-compare simulate"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from dige_compare.cli.console import say
from dige_compare.cli.options import DEFAULT_OUT, Out, Overwrite, Reading, Seed, given, one_of
from dige_compare.common.errors import InputError
from dige_compare.design.options import SCALES
from dige_compare.stats import kinds


def _number(help_text: str, metavar: str = "X") -> Any:
    return Option(help=help_text, metavar=metavar)


@dataclass
class Parameters:
    """docs/simulation.md has each model's defaults."""

    design: Annotated[str | None, one_of(kinds.DESIGNS)] = None
    spots: Annotated[int | None, _number("Spots; 700.", "N")] = None
    per_group: Annotated[int | None, _number("Biological samples in each group; 6.", "N")] = None
    changed: Annotated[float | None, _number("The share of spots that change; 0.1.")] = None
    fold_change: Annotated[float | None, _number("By how much they change; 2.")] = None
    prior_df: Annotated[
        float | None, _number("d0: the higher, the more alike the spots' variances.")
    ] = None
    prior_variance: Annotated[
        float | None, _number("s0 squared: the typical variance of log2 values.")
    ] = None
    replicates: Annotated[
        str | None, _number("Gels per sample, or a list such as 2,3,4 to cycle through.", "N")
    ] = None
    technical_sd: Annotated[float | None, _number("Noise between replicates, in log2 units.")] = (
        None
    )
    loading_sd: Annotated[float | None, _number("Differences in loading between images.")] = None
    gel_sd: Annotated[
        float | None, _number("A spot's gel effect, shared by the gel's channels.")
    ] = None
    dye_bias: Annotated[float | None, _number("How much brighter Cy3 is than Cy5.")] = None
    spot_dye_sd: Annotated[float | None, _number("How much that bias varies between spots.")] = None
    dye_swap: Annotated[
        bool | None, Option("--dye-swap/--no-dye-swap", help="Swap dyes on alternate gels.")
    ] = None
    background: Annotated[
        float | None, _number("Additive noise, as a share of the median volume.")
    ] = None
    correlation: Annotated[float | None, _number("Correlation within clusters of 20 spots.")] = None
    outliers: Annotated[float | None, _number("The share of values that are outliers.")] = None
    lost_at_random: Annotated[float | None, _number("The share of values lost at random.")] = None
    lost_by_gel: Annotated[float | None, _number("The share lost from all channels of a gel.")] = (
        None
    )
    below_detection: Annotated[float | None, _number("The share lost as too faint.")] = None


def simulate(
    parameters: Parameters,
    table: Annotated[
        Path | None,
        Argument(help="Fit means, variances and size to this table.", metavar="[TABLE]"),
    ] = None,
    samples: Annotated[Path | None, Option(help="Its sample sheet.", metavar="SHEET")] = None,
    scale: Annotated[str, one_of(SCALES, "Its scale:")] = "auto",
    model: Annotated[str, one_of(kinds.MODELS)] = "gels",
    out: Out = DEFAULT_OUT,
    overwrite: Overwrite = False,
    seed: Seed = 0,
) -> None:
    """Simulate an experiment with known truth: volumes.csv, samples.csv and truth.csv."""
    from dige_compare.cli.runs import claim, load_experiment, printed_warnings, publish
    from dige_compare.io.write import to_csv
    from dige_compare.store import record
    from dige_compare.study import simulation as library

    names = "volumes.csv", "samples.csv", "truth.csv", "simulation.json"
    destination = claim(out, "simulate", names, [table, samples], overwrite)
    options = given(parameters)
    if parameters.replicates is not None:
        try:
            options["replicates"] = [int(count) for count in parameters.replicates.split(",")]
        except ValueError:
            raise InputError(
                "--replicates takes a whole number, or a list such as 2,3,4.", code="bad-value"
            ) from None
    reading = Reading(table, samples, scale=scale)
    with printed_warnings():
        like = load_experiment(reading) if given(reading) else None
    found = library.simulate(model, like=like, seed=seed, **options)
    tables = {"volumes.csv": found.volumes, "samples.csv": found.samples, "truth.csv": found.truth}
    files = {name: to_csv(frame.reset_index()) for name, frame in tables.items()}
    files["simulation.json"] = record.to_json(
        "simulate", like.source.files if like else {}, out, settings=found.parameters
    )
    say(
        f"Simulated {len(found.volumes)} spots on {len(found.samples)} images; "
        f"{found.truth['changed'].sum()} are changed."
    )
    publish(destination, files)
