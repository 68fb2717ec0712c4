"""Surrogate variables with limma, in R: the peer of --hidden."""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from validation.splits import Flags, Floats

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
_MAIN = """
if (!requireNamespace("sva", quietly = TRUE)) quit(status = 3)
set.seed(1)
shape <- as.integer(commandArgs(TRUE))
tables <- array(readBin("in", "double", prod(shape)), shape)
called <- apply(tables, 3, function(x) p.adjust(suppressWarnings(sva_p_values(t(x))), "BH") <= 0.05)
writeBin(as.double(called %in% TRUE), "out")
"""


def sva_calls(tables: Sequence[Floats]) -> list[Flags]:
    """For tables of logs whose second half is treated. There are none if R or sva is missing."""
    if not tables or shutil.which("Rscript") is None:
        return []
    stack = np.array(tables)
    with TemporaryDirectory() as folder:
        stack.tofile(Path(folder, "in"))
        Path(folder, "sva.R").write_text(IN_R + _MAIN, encoding="utf-8")
        command = ["Rscript", "sva.R", *map(str, stack.shape[::-1])]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if done.returncode == 3:
            return []
        if done.returncode:
            raise OSError(f"sva failed: {done.stderr}")
        return list(np.fromfile(Path(folder, "out")).reshape(stack.shape[:2]) == 1)
