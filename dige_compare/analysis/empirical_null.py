"""The one warning about an empirical null: that it may add false calls, and hide true ones."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from dige_compare import methods
from dige_compare.analysis.settings import Settings
from dige_compare.analysis.stages import Decision, Stages
from dige_compare.common.errors import InputError, collect_warnings

_WIDE = 1.25  # times the theoretical null. A statistic of 4 then counts as 3.2
_MANY_LOST = 5  # calls
_FAILED = 10  # times the SD of the statistics


def _width(decision: Decision, theoretical: Decision) -> float:
    """The SD of the fitted null over that which the theoretical p-values imply for the statistic.

    Statistics near 0 are passed over, since a rank test's p-values are coarse there.
    """
    normal, size = -special.ndtri(theoretical.null.p_value / 2), np.abs(decision.statistic.score)
    usable = (normal > 0.5) & np.isfinite(normal) & (size > 0)
    if not usable.any():
        return np.nan
    return float(decision.null.scale / np.median(size[usable] / normal[usable]))


def of_empirical_null(settings: Settings, stages: Stages) -> Iterator[str]:
    """A test without a theoretical null is measured by the moderated t."""
    if settings.null != "empirical":
        return
    plain = replace(settings, null="theoretical")
    if not methods.test(settings.test).has_null:
        plain = replace(plain, test="moderated", preset=None)
    times, calls = np.nan, [0, 0]
    with suppress(InputError), collect_warnings():
        (own,), (theoretical,) = (stages.decisions(x).values() for x in (settings, plain))
        times = _width(own, theoretical)
        calls = [int((x.adjusted.p_adjusted <= settings.alpha).sum()) for x in (own, theoretical)]
    if times > _FAILED and own.null.scale > _FAILED * np.nanstd(own.statistic.score):
        return  # the fit has said so itself
    if not (times > _WIDE and calls[1] - calls[0] >= _MANY_LOST):
        yield (
            "An empirical null is a normal curve, and test statistics of small groups have longer "
            "tails. That can give more false calls than alpha says; `--test moderated` with the "
            "theoretical null does not."
        )
        return
    other = "`--null theoretical`" if plain.test == settings.test else "`--test moderated`"
    yield (
        f"The fitted empirical null is {times:.1f} times as wide as the theoretical one, and may hide "
        "real changes: when many spots change it takes them for noise, and one gel more or less can "
        f"move it far. It calls {calls[0]:,} spot(s), and {other} calls {calls[1]:,}. A batch that "
        "follows the groups widens it too, and then those further calls are in doubt. With small "
        "groups, an empirical null can also give more false calls than alpha says."
    )
