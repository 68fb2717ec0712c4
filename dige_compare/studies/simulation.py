"""Simulated experiments, with their truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from dige_compare.analysis.normalizing import label_free
from dige_compare.analysis.pipeline import Pipeline
from dige_compare.common.arrays import Flags, Floats, Ints, row_means
from dige_compare.common.errors import InputError, check_whole, collect_warnings, unknown
from dige_compare.design.experiment import Experiment, Source
from dige_compare.io.limits import check_shape
from dige_compare.stats.kinds import DESIGNS, MODELS

_CLUSTER = 20  # spots that vary together
_SHARES = "changed", "correlation", "outliers", "lost_at_random", "lost_by_gel", "below_detection"
_TECHNICAL = "technical_sd", "gel_sd", "loading_sd", "dye_bias", "spot_dye_sd"
_FLAWS = "outliers", "background", "lost_at_random", "lost_by_gel", "below_detection"
_POSITIVE = "fold_change", "prior_df", "prior_variance"
# What the model "gels" adds to Artigaud's. Spot variances are also less extreme than the paper's.
_REALISTIC = {"prior_df": 6.0, "prior_variance": 0.1, "loading_sd": 0.3, "technical_sd": 0.15}
_DIGE = {"gel_sd": 0.5, "dye_bias": 0.4}


@dataclass(frozen=True)
class Scenario:
    """The parameters of a simulation. docs/studies.md describes each. SDs are in log2 units."""

    model: str = "gels"
    design: str = "independent"
    spots: int = 700
    per_group: int = 6
    changed: float = 0.1
    fold_change: float = 2.0
    prior_df: float = 3.0
    prior_variance: float = 0.2
    replicates: int | Sequence[int] = 1
    technical_sd: float = 0.0
    loading_sd: float = 0.0
    gel_sd: float = 0.0
    dye_bias: float = 0.0
    spot_dye_sd: float = 0.0
    dye_swap: bool = True
    background: float = 0.0
    correlation: float = 0.0
    outliers: float = 0.0
    lost_at_random: float = 0.0
    lost_by_gel: float = 0.0
    below_detection: float = 0.0

    def __post_init__(self) -> None:
        for what, name, choices in ("model", self.model, MODELS), ("design", self.design, DESIGNS):
            if name not in choices:
                raise unknown(what, name, choices)
        check_whole("spots", self.spots, 2)
        check_whole("`--per-group`", self.per_group, 2)
        counts = np.atleast_1d(self.replicates).tolist()
        for count in counts or [0]:
            check_whole("replicates", count, 1)
        check_shape("The simulated table", self.spots, 3 * self.per_group * max(counts))
        for name in (x.name for x in fields(self) if x.type is float):
            value = getattr(self, name)
            high = 1 if name in _SHARES else np.inf if name == "prior_df" else 100
            if (
                not isinstance(value, int | float | np.number)
                or not 0 <= value <= high
                or (name in _POSITIVE and value == 0)
            ):
                raise InputError(
                    f"{name.replace('_', '-')} must lie between 0 and {high}, not {value}.",
                    code="bad-number",
                )


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated experiment with its truth, as ``simulate`` returns it.

    Attributes:
        volumes: Linear volumes, with a row per spot and a column per image.
        samples: The sample sheet. The groups are "control" and "treated".
        truth: Per spot, whether it is ``changed``, and its true ``log2_fc``.
        parameters: Every parameter that was used, given or not.

    Examples:
        >>> import dige_compare as dc
        >>> simulation = dc.simulate(spots=200, changed=0.1, seed=1)
        >>> int(simulation.truth["changed"].sum())
        20
        >>> simulation.experiment.design.levels
        ('control', 'treated')
    """

    volumes: pd.DataFrame
    samples: pd.DataFrame
    truth: pd.DataFrame
    parameters: dict[str, Any]

    @property
    def experiment(self) -> Experiment:
        """The volumes and their sheet, ready to analyse."""
        experiment = Experiment(self.volumes, self.samples, scale="linear", control="control")
        experiment.source = Source("Simulated experiment", "not real data", simulated=True)
        return experiment


def _sheet(scenario: Scenario) -> pd.DataFrame:
    """A row per image. ``individual`` numbers the biological samples; -1 is the pooled standard."""
    n, counts = scenario.per_group, np.atleast_1d(scenario.replicates)
    two_dyes = scenario.design != "independent"
    rows = []
    for treated, group in enumerate(("control", "treated")):
        for index in range(n):
            individual = treated * n + index
            runs = counts[(index if two_dyes else individual) % len(counts)]
            for run in range(runs):
                name = f"{group}_{index + 1}" + (f"_{run + 1}" if counts.max() > 1 else "")
                gel = f"gel_{index + 1}" + (f"_{run + 1}" if counts.max() > 1 else "")
                swapped = scenario.dye_swap and (index + run) % 2
                dye = "Cy3" if treated != swapped else "Cy5"
                subject = f"subject_{(index if scenario.design == 'paired' else individual) + 1}"
                rows.append((name, group, gel if two_dyes else name, dye, subject, individual))
                if scenario.design == "dige" and treated:
                    standard = gel.replace("gel", "standard")
                    rows.append((standard, "standard", gel, "Cy2", "pool", -1))
    columns = ["sample", "group", "gel", "dye", "subject", "individual"]
    return pd.DataFrame(rows, columns=columns).set_index("sample")


def _biology(scenario: Scenario, means: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Each individual's true log2 abundance, and each spot's true log2 fold change."""
    m, n = scenario.spots, scenario.per_group
    variance = np.full(max(m, 2 * n), float(scenario.prior_variance))
    if np.isfinite(scenario.prior_df):
        variance *= scenario.prior_df / rng.chisquare(scenario.prior_df, len(variance))
    picked = rng.permutation(m)[: round(scenario.changed * m)]
    sign = np.zeros(m)
    sign[picked] = 1 - 2 * (np.arange(len(picked)) % 2)
    raised = sign[:, None] == np.repeat([-1, 1], n)  # a spot goes down by being up in the control
    if scenario.model == "artigaud-released":  # the code gives its variances to gels, not spots
        sd = np.sqrt(variance[: 2 * n]) * (1 + raised)
    else:
        sd = np.sqrt(variance[:m, None])
    shared, cluster = (
        rng.standard_normal((m // _CLUSTER + 1, 2 * n)),
        rng.permutation(m) // _CLUSTER,
    )
    noise = rng.standard_normal((m, 2 * n))
    if correlation := scenario.correlation:
        noise = np.sqrt(1 - correlation) * noise + np.sqrt(correlation) * shared[cluster]
    if scenario.design == "paired":
        noise += np.tile(rng.normal(size=(m, n)), 2)
    effect = np.log2(scenario.fold_change)
    return means[:, None] + np.minimum(sd, 8) * noise + effect * raised, sign * effect + 0.0


def _lost(scenario: Scenario, logs: Floats, gel: Ints, rng: np.random.Generator) -> Flags:
    lost = rng.random(logs.shape) < scenario.lost_at_random
    # Some spots are much harder to match between gels than others.
    share = min(scenario.lost_by_gel, 0.999)
    hardness = rng.beta(share * 3, (1 - share) * 3, (len(logs), 1)) if share else 0.0
    lost |= (rng.random((len(logs), gel.max() + 1)) < hardness)[:, gel]
    if scenario.below_detection:
        lost |= logs <= np.quantile(logs, scenario.below_detection)
    return lost


def _fitted(like: Experiment) -> tuple[dict[str, Any], Floats]:
    """Spot means and the spread of spot variances, as the moderated test sees them."""
    with collect_warnings():
        plain = Pipeline(normalize=label_free(like), test="moderated")
        result = plain.run(like.with_options(gel_effect="none"))
    if "prior_df" not in result.fitted:
        raise InputError(
            "Parameters can only be fitted where the moderated test applies. Give them instead.",
            code="cannot-fit-simulation",
        )
    means = np.log2(row_means(like.volumes.to_numpy()))
    means, layout = means[np.isfinite(means)], like.design.layout()
    share = 0.5 if layout.kind == "paired" else 1.0  # a difference has twice the variance
    fitted = {
        "spots": len(means),
        "per_group": int(np.bincount(layout.level).min()),
        "prior_df": result.fitted["prior_df"],
        "prior_variance": share * result.fitted["prior_variance"],
        "technical_sd": 0.0,  # it is part of the fitted variance
    }
    return fitted, means


class Simulator:
    """Draws the experiments of one scenario, as arrays. It takes the arguments of ``simulate``."""

    def __init__(self, model: str, like: Experiment | None, parameters: Mapping[str, Any]) -> None:
        known = [field.name for field in fields(Scenario)]
        for name in parameters.keys() - known:
            raise unknown("simulation parameter", name, known)
        fitted, means = ({}, None) if like is None else _fitted(like)
        self._means: Floats | None = means
        one_dye = parameters.get("design", "independent") == "independent"
        usual = _REALISTIC | ({} if one_dye else _DIGE) if model == "gels" else {}
        self.scenario = scenario = Scenario(model, **{**usual, **fitted, **parameters})
        sheet = _sheet(scenario)
        self._individual, self._gel = sheet["individual"].to_numpy(), pd.factorize(sheet["gel"])[0]
        self._brightness = sheet["dye"].map({"Cy2": 0.0, "Cy3": 0.5, "Cy5": -0.5}).to_numpy()
        columns = ["group"] if one_dye else ["group", "gel", "dye"]
        if scenario.design == "paired" or np.max(scenario.replicates) > 1:
            columns.append("subject")
        self.samples = sheet[columns]
        self.spots = pd.Index([f"s{number + 1}" for number in range(scenario.spots)], name="spot")

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """The volumes, each spot's true log2 fold change, and its true log2 mean."""
        means, spots = self._means, self.scenario.spots
        if means is None:
            means = rng.normal(21, 1.7, spots)
        elif len(means) != spots:
            means = rng.choice(means, spots, replace=spots > len(means))
        abundance, effect = _biology(self.scenario, means, rng)
        return self._measure(abundance, rng), effect, means

    def _measure(self, abundance: Floats, rng: np.random.Generator) -> Floats:
        scenario, gel, m = self.scenario, self._gel, len(abundance)
        if scenario.design == "dige":
            pool = np.log2(np.exp2(abundance).mean(axis=1, keepdims=True))
            abundance = np.hstack([abundance, pool])
        logs = abundance[:, self._individual]
        flawed = any(getattr(scenario, name) for name in _FLAWS)
        if not (flawed or any(getattr(scenario, name) for name in _TECHNICAL)):
            return np.exp2(logs)
        logs += scenario.technical_sd * rng.standard_normal(logs.shape)
        logs += scenario.gel_sd * rng.standard_normal((m, gel.max() + 1))[:, gel]
        logs += rng.normal(0, scenario.loading_sd, len(gel))
        if scenario.design != "independent":
            logs += rng.normal(scenario.dye_bias, scenario.spot_dye_sd, (m, 1)) * self._brightness
        if not flawed:
            return np.exp2(logs)
        logs += (rng.random(logs.shape) < scenario.outliers) * rng.normal(0, 2, logs.shape)
        volumes = np.exp2(logs)
        volumes += rng.normal(0, scenario.background * np.median(volumes), logs.shape)
        return np.where(_lost(scenario, logs, gel, rng) | (volumes <= 0), np.nan, volumes)


def simulate(
    model: str = "gels", *, like: Experiment | None = None, seed: int = 0, **parameters: Any
) -> Simulation:
    """Simulate two groups, "control" and "treated", in which some spots differ.

    Log2 values are normal around each spot's mean, and each spot has a variance of its own. Half
    of the changed spots go up, and half go down.

    Args:
        model: "gels" for realistic gels, "artigaud" for that paper's model as its text describes
            it, or "artigaud-released" for the model in its released code.
        like: An experiment to take the spot means, variances and size from.
        seed: The same seed gives the same experiment.
        **parameters: These overrule the fitted ones. The main ones are ``spots`` (700),
            ``per_group`` (6), the share ``changed`` (0.1), ``fold_change`` (2), ``design``
            ("independent", "paired" or "dige"), and the shares of values ``lost_at_random``,
            ``lost_by_gel`` and ``below_detection`` (0). The result's ``parameters`` has all,
            and docs/studies.md explains them.

    Returns:
        A Simulation, with the ``volumes``, their sheet ``samples``, each spot's ``truth``, and
        an ``experiment`` that is ready to analyse.

    Examples:
        >>> import dige_compare as dc
        >>> simulation = dc.simulate(spots=200, per_group=4, design="dige", seed=1)
        >>> simulation.volumes.shape  # four gels, each with two samples and a standard
        (200, 12)
    """
    check_whole("The seed", seed, 0)
    simulator = Simulator(model, like, parameters)
    measured, effect, _ = simulator.draw(np.random.default_rng(seed))
    spots, samples = simulator.spots, simulator.samples
    volumes = pd.DataFrame(measured, spots, samples.index.rename(None))
    truth = pd.DataFrame({"changed": effect != 0, "log2_fc": effect}, index=spots)
    return Simulation(volumes, samples, truth, vars(simulator.scenario) | {"seed": seed})


def example() -> Simulation:
    """The experiment behind --example."""
    return simulate(spots=600, fold_change=2.5, lost_at_random=0.02, outliers=0.005, seed=1)
