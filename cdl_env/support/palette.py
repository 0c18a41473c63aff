"""The look of a plot's series, shared by the environments and the reports."""

from typing import Any

#: Okabe and Ito's colours, which colour-blind readers can tell apart, less the yellow that
#: vanishes on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv"
#: None of these is dotted, because dotted lines are kept for benchmarks such as the Nash price.
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (9, 2)), (0, (4, 1, 1, 1, 1, 1)))


def series_style(index: int) -> dict[str, Any]:
    """Matplotlib's line options for a series, which differs from the others in grey too.

    The first five series differ in their dashes. Later ones repeat the dashes and add a marker.
    """
    lap, dashes = divmod(index, len(_DASHES))
    style: dict[str, Any] = {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[dashes]}
    if lap:
        style |= {"marker": MARKERS[(lap - 1) % len(MARKERS)], "markersize": 4, "markevery": 0.12}
    return style
