"""What a table of checks shows, in words for the terminal and the report."""

from typing import Any

import pandas as pd

from dige_compare import methods
from dige_compare.common.spelling import spelled
from dige_compare.r import bridge
from dige_compare.r.checks.priors import SINCE
from dige_compare.r.end_to_end import NAME, STEP

_AGAINST = {
    "package": "the method's own R package",
    "definition": "our definition in R",
    "recorded": "recorded output",
}
_ESTIMATORS = {
    "classical": "limma's classical one",
    "unequal-df": "the one that a current limma takes by default",
    "likelihood": "limma's newer one, which our default takes for shared gels or very few df",
}


def verdict(row: Any) -> str:
    """A row's status, with the largest share of a case's values that was set aside."""
    aside = f" ({100 * row.set_aside:.3g}% set aside)" if row.set_aside else ""
    return f"{row.status}{aside}"


def _share(found: "pd.Series[bool]") -> str:
    return f"{found.sum()} of {len(found)} check{'s' * (len(found) > 1)}"


def headline(table: pd.DataFrame) -> str:
    """The verdict on all checks. A rerun can fail, but says nothing about R when it passes."""
    if (failed := table["status"] == "fail").any():
        return f"{_share(failed)} failed"
    passed = table["status"][table["against"] != "rerun"] == "pass"
    if not passed.any():
        return "Nothing could be compared with R"
    return f"{_share(passed)} agreed with R, and none failed"


def _not_passed(status: "pd.Series[str]") -> str:
    return f"{(status == 'fail').sum()} fail, {(status == 'skipped').sum()} skipped"


def counts(table: pd.DataFrame) -> list[str]:
    """A sentence for the whole analyses, and one for the methods with their three classes."""
    lines = []
    whole, single = table[table["method"].str.startswith(NAME)], table[table["step"] != STEP]
    if len(whole):
        lines.append(
            f"Whole analyses, against our script in R: {(whole['status'] == 'pass').sum()} pass, "
            f"{_not_passed(whole['status'])}."
        )
    if len(single):
        passed = single["against"][single["status"] == "pass"]
        classes = (f"{(passed == x).sum()} pass against {words}" for x, words in _AGAINST.items())
        lines.append(f"Single methods: {', '.join(classes)}, {_not_passed(single['status'])}.")
    return lines


def about_limma(table: pd.DataFrame) -> str:
    """Which estimators of the variance prior were compared, and which the installed limma takes."""
    compared = table[table["status"] != "skipped"]
    used = [_ESTIMATORS[name] for name in _ESTIMATORS if name in set(compared["prior"])]
    lines = [f"Estimator of the variance prior in whole analyses: {'; '.join(used)}."] * bool(used)
    moderated = [name for name, test in methods.TESTS.items() if test.moderated]
    if compared["method"].str.split().str[0].isin(moderated).any():
        lines.append(
            "Single checks ask limma for its classical estimator of the prior, unless named unequal-df."
        )
    if not lines:
        return ""
    installed = f"The installed limma {bridge.version('limma')}"
    if bridge.has("limma", SINCE):
        default = f"{installed} uses the newer one"
    else:
        default = f"{installed} has only the classical one. From {SINCE}, limma uses a newer one"
    return spelled(
        f"{' '.join(lines)} {default} by default when spots have unequal degrees of freedom, as "
        "with gaps, and can then call other spots. Here that is `--prior unequal-df`."
    )
