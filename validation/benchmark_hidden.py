"""--hidden auto beside sva, and its time as the spots grow."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import dige_compare as dc
from validation import splits
from validation.benchmark_works import Work
from validation.splits import Floats

# sva takes no gaps, so its variables come from the complete spots.
IN_R = """
sva_p_values <- function(x) {
  design <- cbind(1, rep(0:1, each = ncol(x) / 2))
  complete <- x[complete.cases(x), , drop = FALSE]
  complete <- complete[apply(complete, 1, sd) > 1e-9, , drop = FALSE]
  count <- sva::num.sv(complete, design)
  if (count > 0) capture.output(variables <- sva::sva(complete, design, design[, 1, drop = FALSE], n.sv = count)$sv)
  limma::eBayes(limma::lmFit(x, cbind(design, if (count > 0) variables)))$p.value[, 2]
}
"""
_PIPELINE = dc.Pipeline(normalize="none", hidden="auto")


def in_batches(spots: int) -> Floats:
    """Logs of 6 against 6, with two patterns that cross the groups."""
    rng = np.random.default_rng(0)
    noise = rng.lognormal(-1.2, 0.3, (spots, 1)) * rng.normal(size=(spots, 12))
    return 20 + noise + rng.normal(0, 0.3, (spots, 2)) @ rng.normal(size=(2, 12))


def p_values(experiment: dc.Experiment) -> Floats:
    return _PIPELINE.run(experiment).spots["p_value"].to_numpy()


def works(sizes: tuple[int, ...]) -> Iterator[Work]:
    for spots in sizes:
        logs = in_batches(spots)
        yield Work(
            f"`--hidden auto` with its tables, against sva and limma, {spots:,} x 12",
            10,
            partial(p_values, splits.experiment(logs)),
            f"{IN_R}\nsva_p_values(x)",
            {"x": logs},
            None,
            package="sva",
        )
