"""Output of the R packages that Debian lacks or has too old, recorded on the built-in cases."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dige_compare.common.arrays import Floats
from dige_compare.r import bridge
from dige_compare.r.builtin import builtin_cases
from dige_compare.r.cases import Case
from dige_compare.r.check import Check, in_r, named, wobbles
from dige_compare.r.checks import CHECKS

PATH = Path(__file__).with_name("recorded.json")


def _fingerprint(check: Check, case: Case) -> str:
    """Output counts only for the very call and input that it was recorded on."""
    arrays = [x.astype(float).tolist() for x in case.inputs.values() if isinstance(x, np.ndarray)]
    return hashlib.sha256(json.dumps([check.call, arrays]).encode()).hexdigest()[:16]


@cache
def _stored() -> dict[str, Any]:
    return json.loads(PATH.read_text(encoding="utf-8"))


def covers(check: Check) -> bool:
    return check.package in bridge.RECORDED or bool(check.since)


def version(package: str) -> str:
    return str(_stored()["versions"][package])


def output(check: Check, case: Case) -> dict[str, Floats]:
    entry = _stored().get(f"{check.key}: {case.name}")
    if entry is None or entry["input"] != _fingerprint(check, case):
        raise bridge.RError("nothing is recorded for this input; run verify --record")
    return {name: np.array(values, dtype=float) for name, values in entry["output"].items()}


def _entry(check: Check, case: Case) -> dict[str, Any]:
    theirs = named(case.passed_to(check.python), in_r(check, case.inputs))
    if check.fragile:  # only live R can be asked later where it is unstable
        *_, furthest = wobbles(check, case, theirs)
        moved = [x.reshape(len(x), -1).max(axis=1) for x in furthest.values() if np.size(x) > 1]
        theirs["unfit"] = np.any(np.array(moved) > check.tolerance / 10, axis=0) * 1.0
    short = np.frompyfunc(lambda x: None if np.isnan(x) else float(f"{x:.13g}"), 1, 1)
    outputs = {name: short(values).tolist() for name, values in theirs.items()}
    return {"input": _fingerprint(check, case), "output": outputs}


def record() -> str:
    """The text of recorded.json, with new output from those of its packages that are installed."""
    checks = [x for x in CHECKS if covers(x) and bridge.has(x.package, x.since)]
    if not checks:
        raise bridge.RUnavailable(
            "Recording needs vsn, st, nparLD, prot2D or a current limma. Install:\n  "
            + bridge.install_command(bridge.RECORDED),
            code="r-package-missing",
        )
    versions = {check.package: bridge.version(check.package) for check in checks}
    entries = _stored() | {"versions": _stored()["versions"] | versions}
    for check in checks:
        for case in filter(check.suits, builtin_cases()):
            entries[f"{check.key}: {case.name}"] = _entry(check, case)
    lines = (json.dumps({key: x}, separators=(",", ":"))[1:-1] for key, x in entries.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"
