"""What a fit allows for in the values: unequal noise, specks, hidden patterns and a curve."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from dige_compare.analysis import fitting
from dige_compare.analysis.normalizing import takes_reference
from dige_compare.analysis.settings import Settings
from dige_compare.common.arrays import Flags, Floats, Ints, row_means
from dige_compare.common.errors import collect_warnings
from dige_compare.design.design import Layout
from dige_compare.stats import hidden_model, hidden_patterns, noise
from dige_compare.stats.curves import Curves, curves
from dige_compare.stats.gel_weights import gel_weights, model_weights
from dige_compare.stats.hidden_model import Problem
from dige_compare.stats.hidden_patterns import Patterns, Search
from dige_compare.stats.noise import GroupNoise
from dige_compare.stats.visits import visits_unequal

_AS_UNEQUAL = 0.75  # of the groups' log ratio of variances


@dataclass(frozen=True, eq=False)
class Allowed:
    """The tested spots as a test gets them. Without any allowance they are as they were prepared.

    Attributes:
        values: A column for each unit of the layout, with specks limited and any curve taken out.
        weights: The precision of each row of the model, which ``fitting.units_of`` lists.
        groups: The groups' noise, if it differs.
        noisy: The rows of the model that got less weight by themselves, if any did.
        specks: The values that were limited, by spot and row of the model, if any were.
        search: None if patterns were not asked for, or the design does not let them be allowed for.
    """

    values: Floats
    layout: Layout
    weights: Floats | None = None
    groups: GroupNoise | None = None
    noisy: Flags | None = None
    specks: Flags | None = None
    curve: Curves | None = None
    search: Search | None = None

    @cached_property
    def problem(self) -> Problem:
        return fitting.problem_of(self.values, self.layout, self.weights)

    @property
    def patterns(self) -> Patterns | None:
        return self.search.used if self.search else None

    @property
    def has_quiet_group(self) -> bool:
        return self.groups is not None and self.groups.quiet is not None

    @property
    def level(self) -> Ints:
        """The group of each row of the model. Pairs all have the same."""
        return self.layout.level[fitting.units_of(self.layout)]

    def less(self, taken: Floats) -> "Allowed":
        """``taken`` has a column for each row of the model."""
        return replace(self, values=self.values - fitting.by_unit(taken.T, self.layout).T)


def _gel_weights(allowed: Allowed) -> Floats:
    if allowed.layout.model is None:
        return gel_weights(allowed.problem.values, allowed.problem.design)
    return model_weights(allowed.values, allowed.layout.model)


def _without_residuals(allowed: Allowed, units: Flags) -> Allowed:
    """Give these units their mean, and the model a column for each difference among them."""
    model, values = allowed.layout.model, allowed.values.copy()
    assert model is not None
    within = np.zeros((len(units), units.sum() - 1))
    within[units] = scipy.linalg.null_space(np.ones((1, units.sum())))
    values[:, units] = row_means(values[:, units])[:, None]
    model = replace(model, base=np.hstack([model.base, within]))
    return replace(allowed, values=values, layout=replace(allowed.layout, model=model))


def _with_group_noise(allowed: Allowed) -> Allowed:
    """A group that varies far less than all others, as runs of one pool do, lends them no variance."""
    level, model = allowed.level, allowed.layout.model
    if (groups := noise.group_noise(allowed.problem, level)) is None:
        return allowed
    quiet = level == groups.quiet
    if model is None or model.blockings or len(np.unique(model.matrix[quiet], axis=0)) != 1:
        groups = groups._replace(quiet=None)
    allowed = replace(allowed, weights=1 / groups.variance[level], groups=groups)
    return allowed if groups.quiet is None else _without_residuals(allowed, quiet)


def _with_specks(allowed: Allowed, settings: Settings) -> Allowed:
    """Specks add alike to each group's variance, so the groups are compared again without them."""
    taken = noise.specks(allowed.problem, allowed.level)
    if not taken.any():
        return allowed
    allowed = replace(allowed.less(taken), specks=taken != 0)
    if settings.weights != "auto" or allowed.has_quiet_group:
        return allowed
    return _with_group_noise(replace(allowed, weights=None, groups=None))


def _noise_is_of_a_batch(allowed: Allowed) -> bool:
    """Whether a hidden batch explains the groups' unequal noise as well. The gels that link it to
    the groups matter most, and could be of either kind."""
    if not (allowed.groups and allowed.patterns) or allowed.has_quiet_group:
        return False
    side = hidden_patterns.two_clusters(allowed.patterns.scores[:, 0])[0]
    if not hidden_patterns.divides_groups(side, allowed.level):
        return False
    batches = noise.group_noise(replace(allowed, weights=None).problem, side.astype(int))
    return batches is not None and batches.ratio > allowed.groups.ratio**_AS_UNEQUAL


def _with_noisy_gels(allowed: Allowed) -> Allowed:
    """Patterns take up a noisy gel by themselves, so this is for the fits that have none."""
    if allowed.patterns or allowed.has_quiet_group:
        return allowed
    weights = np.ones(len(allowed.level)) if allowed.weights is None else allowed.weights
    with collect_warnings():  # they would be about weights that no test uses
        own = noise.of_noisy_gels(_gel_weights(allowed) / weights)
    return replace(allowed, weights=weights * own, noisy=own < 1) if (own < 1).any() else allowed


def _wanted(settings: Settings) -> int | None:
    return None if isinstance(settings.hidden, str) else settings.hidden


def _takes_patterns(allowed: Allowed, settings: Settings) -> bool:
    """Unasked, they are left out where they would displace error strata or unequal correlations."""
    model = allowed.layout.model
    if model is None or not fitting.searches_unasked(settings):
        return settings.hidden != "none"
    return hidden_model.serves(model) and not visits_unequal(allowed.values, model)


def _with_patterns(allowed: Allowed, settings: Settings) -> Allowed:
    search = hidden_patterns.search(
        allowed.problem,
        allowed.level,
        _wanted(settings),
        weighted=settings.weights == "gels",
        recentre=takes_reference(settings.normalize) and not settings.reference_spots,
    )
    return replace(allowed, search=search)


def _curve(allowed: Allowed, intensity: Floats, load: Floats) -> Curves | None:
    """It is looked for in what the patterns leave. Blocks that hide an effect are ignored for this."""
    layout, problem = allowed.layout, allowed.problem
    if layout.model is not None and not problem.questions:
        model = replace(layout.model, blockings=(), correlation=None)
        problem = hidden_model.of_model(allowed.values, model, allowed.weights)
    if patterns := allowed.patterns:
        problem = problem.less(patterns.offset)
        problem = problem.less(hidden_model.explained(problem, patterns.scores))
    return curves(problem, intensity, fitting.by_row(load[None], layout)[0])


def allow(
    values: Floats, layout: Layout, settings: Settings, for_curve: tuple[Floats, Floats] | None
) -> Allowed:
    """``for_curve`` has each spot's intensity, and what normalizing took from each unit."""
    allowed = Allowed(values, layout)
    if settings.weights == "gels":
        allowed = replace(allowed, weights=_gel_weights(allowed))
    elif settings.weights == "auto":
        allowed = _with_group_noise(allowed)
    if settings.specks == "limit":
        allowed = _with_specks(allowed, settings)
    if _takes_patterns(allowed, settings):
        allowed = _with_patterns(allowed, settings)
    if _noise_is_of_a_batch(allowed):
        allowed = _with_patterns(replace(allowed, weights=None, groups=None), settings)
    if settings.weights == "auto":
        allowed = _with_noisy_gels(allowed)
    if for_curve and (curve := _curve(allowed, *for_curve)):
        allowed = replace(allowed.less(curve.taken), curve=curve)
        allowed = _with_patterns(allowed, settings) if allowed.patterns else allowed
    if allowed.search and not fitting.searches_unasked(settings):
        hidden_patterns.warn_of(allowed.search, _wanted(settings))
    return allowed
