"""What a Result and a Comparison can do with themselves.

Each method imports its work from a later layer, on first use.
"""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from dige_compare.common.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Absent(InputError, AttributeError):
    """The folder that an outcome was loaded from does not hold what was asked for."""


class Outcome:
    """The base of Result and Comparison."""

    def save(
        self, folder: str | PathLike[str], *, figures: str = "svg", overwrite: bool = False
    ) -> None:
        """Write what the command writes: the tables, the report, run.json and the object itself.

        It returns nothing. ``load`` gives the object back from the folder.

        Args:
            folder: Where to write. It is made if need be, and earlier results in it are replaced.
            figures: The format of the figure files: svg, pdf or png.
            overwrite: Also replace files that no run wrote, or that were edited since.

        Examples:
            >>> import dige_compare as dc
            >>> result = dc.Pipeline().run(dc.simulate(spots=50).experiment)
            >>> result.save("results")
            >>> dc.load("results").spots.equals(result.spots)
            True
        """
        from dige_compare.runs.saving import save

        save(self, folder, figures=figures, overwrite=overwrite)

    def plot(
        self,
        name: str,
        ax: "Axes | None" = None,
        *,
        contrast: str | None = None,
        spot: Any = None,
        label: str | Sequence[str] | None = None,
        colour: str | None = None,
    ) -> "Figure":
        """Draw a figure of the report, such as "volcano". An unknown name lists the names.

        Args:
            ax: The axes to draw in. By default the figure is a new one.
            contrast: Which of a result's contrasts to show, such as "high over control".
            spot: A spot's id, or several. The figure "spot" has a panel for each. "volcano" and
                "gel-map" name them, and "heat-map" and "intervals" show only them.
            label: The annotation to name spots by, or several, such as ["spot", "Gene"].
            colour: The sheet's column to colour the images by, in "pca", "noise" and "missing".

        Returns:
            The Matplotlib figure.

        Examples:
            >>> import dige_compare as dc
            >>> result = dc.Pipeline().run(dc.simulate(spots=200, seed=1).experiment)
            >>> len(result.plot("spot", spot=result.spots["spot"][:4]).axes)
            4
        """
        from dige_compare.report.figures.plots import plot

        return plot(self, name, ax, contrast, spot=spot, label=label, colour=colour)

    def _repr_html_(self) -> str:
        from dige_compare.runs.contents import preview

        return preview(self)

    if not TYPE_CHECKING:  # or the type checker would accept any attribute

        def __getattr__(self, name: str) -> Any:
            """Only an outcome that was loaded from its tables lacks a field."""
            if name in self.__dataclass_fields__:
                raise Absent(
                    f"This {type(self).__name__} was loaded from a folder that holds only tables, "
                    f"as those of version 0.1 and of --no-report do, so it has no {name!r}. To "
                    "store all of it, repeat its command with --from FOLDER/run.json --out NEW."
                )
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
