"""Starting R, and passing arrays to and from it."""

import os
import platform
import re
import shutil
import subprocess
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.common.arrays import Floats
from dige_compare.common.errors import InputError
from dige_compare.common.spelling import pip_install, quoted

BIOCONDUCTOR = ("limma", "qvalue", "impute")
_OF_MODELS = ("statmod", "lmerTest", "pbkrtest", "emmeans")
CRAN = ("fdrtool", "samr", "MASS", "nlme", "car", "nortest", "vcd", *_OF_MODELS)
RECORDED = ("vsn", "st", "nparLD", "prot2D")
_DEBIANS_HOME = Path("/usr/lib/R")


class RUnavailable(InputError):
    """R or rpy2 cannot be used. The message has the command that fixes it."""


class RError(Exception):
    """R refused a call."""


class RPackageMissing(RError):
    """A call needs a package that is not installed."""

    def __init__(self, package: str) -> None:
        super().__init__(f"the R package {package} is not installed: {install_command([package])}")
        self.package = package


def script_folder() -> Path:
    """r_scripts: inside the installed package, or beside it in a checkout."""
    packaged = Path(__file__).parent / "scripts"
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / "r_scripts"


def _home() -> Path | None:
    """The R that rpy2 would start. Before rpy2 is installed, that of R_HOME or on the PATH."""
    with suppress(ImportError):
        from rpy2.situation import get_r_home

        return Path(home) if (home := get_r_home()) else None
    home = os.environ.get("R_HOME") or _ask(shutil.which("R"), "RHOME")
    return Path(home) if home else None


def _ask(program: str | None, question: str) -> str:
    if program is None:
        return ""
    done = subprocess.run([program, question], capture_output=True, text=True, check=False)
    return (done.stdout + done.stderr).strip()


def _program(name: str) -> str | None:
    return shutil.which(name, path=home / "bin") if (home := _home()) else None


def install_command(packages: Iterable[str]) -> str:
    """It installs into the R that is in use, which Debian's packages serve only if it is Debian's."""
    names, rscript = list(packages), _program("Rscript")
    debian = _home() == _DEBIANS_HOME if rscript else Path("/etc/debian_version").exists()
    if debian and not set(names) & set(RECORDED):
        own = [f"r-{'bioc' if x in BIOCONDUCTOR else 'cran'}-{x.lower()}" for x in names]
        return f"sudo apt-get install {' '.join(['r-base-dev'] * (rscript is None) + own)}"
    # Bioconductor has dropped prot2D, so it comes from its repository.
    wanted = ", ".join(f"'{x}'" for x in names).replace("'prot2D'", "'remotes', 'bioc/prot2D'")
    code = f"chooseCRANmirror(ind = 1); install.packages('BiocManager'); BiocManager::install(c({wanted}))"
    if rscript:
        return f'{quoted(rscript)} -e "{code}"'
    get_r = "brew install r" if platform.system() == "Darwin" else "install R from r-project.org"
    return f'{get_r}, then: Rscript -e "{code}"'


def rpy2_requirement() -> str:
    """rpy2 3.6 calls functions that R has only from 4.5. Without an R, Debian 12's is expected."""
    if found := re.search(r"version (\d+)\.(\d+)", _ask(_program("Rscript"), "--version")):
        old = (int(found[1]), int(found[2])) < (4, 5)
    else:
        old = Path("/etc/debian_version").exists()
    return "rpy2==3.5.17" if old else "rpy2>=3.6,<3.7"


def _diagnosis(error: Exception) -> str:
    """Why R did not start, and the commands that mend it."""
    pip, home = pip_install(rpy2_requirement()), _home()
    absent = isinstance(error, ModuleNotFoundError) and error.name == "rpy2"
    if home is not None and _program("Rscript") is None:
        advice = "Set R_HOME to the folder that `R RHOME` prints, or unset it."
        return f"There is no R in {home}. {advice}"
    if home is None and not (absent and os.name == "nt"):  # only rpy2 reads the registry
        return (
            "R is not installed, or neither on the PATH nor in R_HOME. Only verify and R functions "
            f"need it. To get it:\n  {install_command(BIOCONDUCTOR + CRAN)}\n  {pip}"
        )
    if absent:
        return f"rpy2 is not installed. To fix that:\n  {pip}"
    # rpy2 is compiled for one R, so the same version may have to be built again.
    return (
        f"This rpy2 does not suit the R in {home} ({error}). To fix that:\n"
        f"  {pip} --force-reinstall --no-cache-dir"
    )


@cache
def _start() -> tuple[Any, Any]:
    """rpy2's low-level interface, and an R environment that holds r_scripts."""
    library_path = os.environ.get("LD_LIBRARY_PATH")
    try:
        from rpy2 import rinterface
        from rpy2.rinterface_lib import callbacks

        callbacks.consolewrite_warnerror = lambda text: None  # errors reach us as exceptions
        rinterface.initr()
    except Exception as error:  # a mismatch can show as ImportError, OSError or a cffi error
        raise RUnavailable(_diagnosis(error), code="r-unavailable") from None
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
    guarded = f"tryCatch(quietly({{{code}}}), packageNotFoundError = identity)"
    try:
        result = r.baseenv["eval"](r.parse(guarded), envir=environment)
    except r.embedded.RRuntimeError as error:
        raise RError(" ".join(str(error).split())) from None
    if r.baseenv["inherits"](result, "packageNotFoundError")[0]:
        raise RPackageMissing(r.baseenv["[["](result, "package")[0])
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
