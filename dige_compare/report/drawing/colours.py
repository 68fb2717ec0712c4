"""The colours and markers of the figures and the explorer."""

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, GREY, BLACK = "#0072B2", "#D55E00", "#009E73", "#9A9A9A", "#222222"
PALETTE = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", BLACK)
# For further groups, from Paul Tol's muted scheme.
GROUP_COLOURS = (*PALETTE, "#882255", "#999933", "#332288", "#44AA99", "#DDCC77")
MARKERS = "os^Dv<>"


def group_style(code: int) -> tuple[str, str]:
    """A group's colour and marker. No two of the first 84 groups share both."""
    turn, place = divmod(code, len(GROUP_COLOURS))
    return GROUP_COLOURS[place], MARKERS[(place + turn) % len(MARKERS)]
