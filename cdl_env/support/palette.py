"""The look of a plot's series, shared by the environments and the reports."""

from typing import Any

#: Okabe and Ito's colours, which colour-blind readers can tell apart, less the yellow that vanishes on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", "--", "-.")


def series_style(index: int) -> dict[str, Any]:
    """Matplotlib's line options for a series. Dashes change when the colours run out."""
    lap, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[lap % len(_DASHES)]}
