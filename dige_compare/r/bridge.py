"""Starting R, and passing arrays to and from it."""

import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Floats
from dige_compare.common.errors import InputError
from dige_compare.common.shell import pip_install

BIOCONDUCTOR = ("limma", "qvalue", "impute")
CRAN = (
    "fdrtool",
    "samr",
    "MASS",
    "nlme",
    "car",
    "nortest",
    "vcd",
    "statmod",
    "lmerTest",
    "pbkrtest",
    "emmeans",
)
RECORDED = {
    "vsn": "Rscript -e \"install.packages('BiocManager'); BiocManager::install('vsn')\"",
    "st": "Rscript -e \"install.packages('st')\"",
    "nparLD": "Rscript -e \"install.packages('nparLD')\"",
    "prot2D": "Rscript -e \"remotes::install_github('bioc/prot2D')\"",
}


class RUnavailable(InputError):
    """R or rpy2 cannot be used. The message has the command that fixes it."""


class RError(Exception):
    """R refused a call."""


def script_folder() -> Path:
    """r_scripts: inside the installed package, or beside it in a checkout."""
    packaged = Path(__file__).parent / "scripts"
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "r_scripts"


def install_command(packages: Iterable[str], *, with_r: bool = False) -> str:
    names = list(packages)
    if shutil.which("apt-get") or Path("/etc/debian_version").exists():
        debian = [
            f"r-{'bioc' if name in BIOCONDUCTOR else 'cran'}-{name.lower()}" for name in names
        ]
        return f"sudo apt-get install {' '.join(['r-base-dev'] * with_r + debian)}"
    quoted = ", ".join(f"'{name}'" for name in names)
    command = f"Rscript -e \"install.packages('BiocManager'); BiocManager::install(c({quoted}))\""
    get_r = "brew install r" if platform.system() == "Darwin" else "install R from r-project.org"
    return f"{get_r}, then: {command}" if with_r else command


def rpy2_requirement() -> str:
    """rpy2 3.6 calls functions that R has only from 4.5."""
    shown = ""
    if shutil.which("R"):
        shown = subprocess.run(
            ["R", "--version"], capture_output=True, text=True, check=False
        ).stdout
    found = re.search(r"version (\d+)\.(\d+)", shown)
    return "rpy2>=3.6" if found and (int(found[1]), int(found[2])) >= (4, 5) else "rpy2==3.5.17"


@cache
def _start() -> tuple[Any, Any]:
    """rpy2's low-level interface, and an R environment that holds r_scripts."""
    pip = pip_install(rpy2_requirement())
    if not (shutil.which("R") or "rpy2.rinterface" in sys.modules):
        raise RUnavailable(
            "R is not installed, or not on the PATH. Only verify and R functions need it. "
            "To get it:\n"
            f"  {install_command(BIOCONDUCTOR + CRAN, with_r=True)}\n  {pip}"
        )
    library_path = os.environ.get("LD_LIBRARY_PATH")
    try:
        from rpy2 import rinterface
        from rpy2.rinterface_lib import callbacks

        callbacks.consolewrite_warnerror = lambda text: None  # errors reach us as exceptions
        rinterface.initr_simple()
    except Exception as error:  # a mismatch can show as ImportError, OSError or a cffi error
        absent = isinstance(error, ModuleNotFoundError) and error.name == "rpy2"
        problem = (
            "rpy2 is not installed"
            if absent
            else f"This rpy2 does not suit the installed R ({error})"
        )
        raise RUnavailable(f"{problem}. To fix that:\n  {pip}") from None
    finally:
        # rpy2 puts the system's libraries first, and a child Python would load the wrong libpython.
        os.environ["LD_LIBRARY_PATH"] = library_path or ""
        if library_path is None:
            del os.environ["LD_LIBRARY_PATH"]
    base = rinterface.baseenv
    scripts = base["new.env"](parent=rinterface.globalenv)
    for path in sorted(script_folder().glob("*.R")):
        base["sys.source"](str(path), envir=scripts)
    return rinterface, scripts


def _to_r(value: Any) -> Any:
    r = _start()[0]
    if value is None:
        return r.NULL
    if isinstance(value, pd.DataFrame):
        return r.baseenv["data.frame"](**{name: _to_r(column) for name, column in value.items()})
    if isinstance(value, Mapping):
        return r.baseenv["list"](**{name: _to_r(item) for name, item in value.items()})
    if isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype):
        return r.baseenv["factor"](_to_r(value.cat.codes + 1))
    array = np.asarray(value)
    if array.dtype.kind in "UO":
        vector = r.StrSexpVector([str(text) for text in array.ravel(order="F")])
    else:
        vector = r.FloatSexpVector.from_memoryview(array.astype(float).ravel(order="F").data)
        # R tells NA from NaN, and some packages accept only NA.
        vector = r.baseenv["replace"](vector, r.baseenv["is.nan"](vector), r.NA_Real)
    return r.baseenv["matrix"](vector, nrow=len(array)) if array.ndim == 2 else vector


def _from_r(value: Any) -> Floats:
    r = _start()[0]
    # Not .memoryview(): in rpy2 3.5 each call drops a reference to None, until Python aborts.
    array = np.array(r.baseenv["as.double"](value), dtype=float)
    array[np.isnan(array)] = np.nan  # R's NA is a signalling NaN, which NumPy would warn about
    shape = r.baseenv["dim"](value)
    return array if shape is r.NULL or not len(shape) else array.reshape(tuple(shape), order="F")


def scope(inputs: Mapping[str, Any]) -> Any:
    """An R environment in which the inputs are variables. They are never pasted into code."""
    r, scripts = _start()
    environment = r.baseenv["new.env"](parent=scripts)
    for name, value in inputs.items():
        environment[name] = _to_r(value)
    return environment


def evaluate(code: str, environment: Any) -> dict[str, Floats]:
    """Run R code. A list comes back by its names, and anything else as "values"."""
    r = _start()[0]
    try:
        result = r.baseenv["eval"](r.parse(f"quietly({{{code}}})"), envir=environment)
    except r.embedded.RRuntimeError as error:
        raise RError(" ".join(str(error).split())) from None
    if not r.baseenv["is.list"](result)[0]:
        return {"values": _from_r(result)}
    return {str(name): _from_r(item) for name, item in zip(result.names, result, strict=True)}


def call(code: str, inputs: Mapping[str, Any]) -> dict[str, Floats]:
    return evaluate(code, scope(inputs))


@cache
def version(package: str) -> str | None:
    """The installed version of an R package, or None if it is missing or will not load."""
    try:
        parts = call("loadNamespace(name); unlist(packageVersion(name))", {"name": package})
    except RError:
        return None
    return ".".join(str(int(part)) for part in parts["values"])


def has(package: str, since: str = "") -> bool:
    """Whether a package is installed, in at least this version."""
    found = version(package)
    return found is not None and _parts(found) >= _parts(since)


def _parts(version: str) -> list[int]:
    return [int(part) for part in version.split(".") if part]
