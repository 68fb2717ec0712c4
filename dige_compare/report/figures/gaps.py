"""What the report says and draws about the kind of gaps that a table has."""

from matplotlib.axes import Axes

from dige_compare.analysis.settings import OPTIONS
from dige_compare.common.spelling import setting, spelled
from dige_compare.exploration.gaps import FEWEST_GAPS, Curve, Survey, gain
from dige_compare.report.content.scene import Scene
from dige_compare.report.drawing.chart import legend_above
from dige_compare.report.drawing.colours import BLACK, BLUE, ORANGE

CAPTION = (
    "Missing values by image, and by how strong the spot is in the other samples. Gaps up to the "
    "dashed line are losses at any strength. Those above it are values too faint to detect."
)
_MOSTLY = 0.8
_NOTABLE = 3  # further calls


def draw_curve(curve: Curve, axes: Axes) -> None:
    axes.plot(curve.strength, 100 * curve.found, "o", color=BLUE, markersize=4, label="observed")
    axes.plot(curve.strength, 100 * curve.fitted, color=ORANGE, label="fitted")
    axes.axhline(100 * curve.lost, color=BLACK, linewidth=0.8, linestyle="--", label="lost")
    axes.set(xlabel="Expected log2 volume", ylabel="Missing values (%)")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    legend_above(axes, gap=0.5)


def _cause(found: Survey) -> str:
    if found.curve is None:
        few = found.gaps - found.by_gel < FEWEST_GAPS
        return "are too few to show their cause" if few else "could not be traced to a cause"
    faint, lost = "values too faint to detect", "losses at any strength, as in failed matching"
    share = round(100 * found.curve.faint / 5) * 5
    if found.curve.faint >= _MOSTLY:
        return f"are mostly {faint}"
    if found.curve.faint <= 1 - _MOSTLY:
        return f"are mostly {lost}"
    return f"are of both kinds: about {share}% are {faint}, and the rest are {lost}"


def kind_of_gaps(scene: Scene) -> str:
    """Empty if no sample lacks a spot that another has."""
    if (found := scene.gaps) is None:
        return ""
    share = min(99, 100 * found.gaps / found.values)
    result = scene.result
    averaged = result.experiment.design.has_replicates and result.pipeline.replicates == "average"
    start = "With replicates averaged, the" if averaged else "The"
    sentences = [
        f"{start} spots that were seen at all lack {found.gaps:,} of their {found.values:,} values "
        f"({share:.2g}%)."
    ]
    if found.by_gel:
        sentences.append(
            f"In {'all' if found.by_gel == found.gaps else f'{found.by_gel:,}'} of these gaps the spot was "
            "lost for a whole gel, which says nothing of the groups."
        )
    if found.by_gel < found.gaps:
        sentences.append(f"The {'other ' * bool(found.by_gel)}gaps {_cause(found)}.")
    return " ".join(sentences)


def with_the_model(scene: Scene) -> tuple[str, bool]:
    """What `--gaps model` would add, if anything, and whether that is enough for the first screen."""
    own, view = scene.result.pipeline, scene.views[0]
    if (
        own.gaps == "model"
        or scene.gaps is None
        or (found := gain(scene.result, scene.gaps.curve)) is None
    ):
        return "", False
    changed = [name for name in OPTIONS if getattr(found.settings, name) != getattr(own, name)]
    flags = " ".join(setting(name, getattr(found.settings, name)) for name in changed)
    if found.called is None:
        more = found.tested - int(scene.result.prepared.tested.sum())
        text = f"With {flags}, {more:,} more spot(s) would have enough values for a test."
        return spelled(text) * (more > 0), False
    tested, called = int(view.rows["p_value"].count()), int(view.called.sum())
    if found.tested <= tested and found.called <= called:
        return "", False
    which = f" for {scene.name(view)}" * (len(scene.views) > 1)
    text = spelled(f"With {flags}, which takes gaps as evidence, ") + (
        f"{found.called:,} of {found.tested:,} tested spots would be called{which}, against "
        f"{called:,} of {tested:,} here."
    )
    return text, found.called - called >= max(_NOTABLE, called / 20)
