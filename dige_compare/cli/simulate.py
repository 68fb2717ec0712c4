"""dige-compare simulate"""

from typing import Annotated, Any

import dige_compare as dc
from dige_compare.cli.console import claim, printed_warnings, publish, say
from dige_compare.cli.options import (
    DEFAULT_OUT,
    INPUTS,
    READING,
    Declared,
    Out,
    Overwrite,
    Seed,
    one_of,
    with_groups,
)
from dige_compare.common.errors import InputError
from dige_compare.stats import kinds

# They have no defaults here, since each model has its own.
_PARAMETERS = {
    "design": Declared(str, "", choices=kinds.DESIGNS),
    "spots": Declared(int, "Spots; 700."),
    "per_group": Declared(int, "Biological samples in each group; 6."),
    "changed": Declared(float, "The share of spots that change; 0.1."),
    "fold_change": Declared(float, "By how much they change; 2."),
    "prior_df": Declared(float, "d0: the higher, the more alike the spots' variances."),
    "prior_variance": Declared(float, "s0 squared: the typical variance of log2 values."),
    "replicates": Declared(str, "Gels per sample, or a list such as 2,3,4 to cycle through.", "N"),
    "technical_sd": Declared(float, "Noise between replicates, in log2 units."),
    "loading_sd": Declared(float, "Differences in loading between images."),
    "gel_sd": Declared(float, "A spot's gel effect, shared by the gel's channels."),
    "dye_bias": Declared(float, "How much brighter Cy3 is than Cy5."),
    "spot_dye_sd": Declared(float, "How much that bias varies between spots."),
    "dye_swap": Declared(bool, "Swap dyes on alternate gels.", flags="--dye-swap/--no-dye-swap"),
    "background": Declared(float, "Additive noise, as a share of the median volume."),
    "correlation": Declared(float, "Correlation within clusters of 20 spots."),
    "outliers": Declared(float, "The share of values that are outliers."),
    "lost_at_random": Declared(float, "The share of values lost at random."),
    "lost_by_gel": Declared(float, "The share lost from all channels of a gel."),
    "below_detection": Declared(float, "The share lost as too faint."),
}
_LIKE = {
    "table": INPUTS["table"]._replace(help="Fit means, variances and size to this table."),
    "samples": INPUTS["samples"],
    "scale": READING["scale"],
}


@with_groups
def simulate(
    parameters: Annotated[dict[str, Any], _PARAMETERS],
    reading: Annotated[dict[str, Any], _LIKE],
    model: Annotated[str, one_of(kinds.MODELS)] = "gels",
    out: Out = DEFAULT_OUT,
    overwrite: Overwrite = False,
    seed: Seed = 0,
) -> None:
    """Simulate an experiment with known truth: volumes.csv, samples.csv and truth.csv."""
    from dige_compare.io.write import to_csv
    from dige_compare.store.record import to_json
    from dige_compare.store.request import open_experiment

    tables = {"volumes.csv": "volumes", "samples.csv": "samples", "truth.csv": "truth"}
    inputs = [reading.get("table"), reading.get("samples")]
    destination = claim(out, "simulate", [*tables, "simulation.json"], inputs, overwrite)
    if "replicates" in parameters:
        try:
            parameters["replicates"] = [int(x) for x in parameters["replicates"].split(",")]
        except ValueError:
            raise InputError(
                "--replicates takes a whole number, or a list such as 2,3,4.", code="bad-number"
            ) from None
    like = None
    if reading:
        with printed_warnings():
            say(like := open_experiment(reading))
    gels = dc.simulate(model, like=like, seed=seed, **parameters)
    files = {name: to_csv(getattr(gels, table).reset_index()) for name, table in tables.items()}
    files["simulation.json"] = to_json(
        "simulate", like.source.files if like else {}, out, settings=gels.parameters
    )
    say(
        f"Simulated {len(gels.volumes)} spots on {len(gels.samples)} images; "
        f"{gels.truth['changed'].sum()} are changed."
    )
    publish(destination, files)
