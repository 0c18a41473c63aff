"""A page's figure as a Matplotlib figure, and as images."""

import io
from typing import Any

import matplotlib.figure
from matplotlib.backends.backend_pdf import PdfPages

from .page import Figure
from .plots import house_style

#: Publishers reject the Type 3 fonts that Matplotlib embeds by default. Type 42 is TrueType.
_TRUETYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
#: Without a date in it, a figure's file is the same on every run.
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_NO_LAYOUT: Any = {"figure.autolayout": False, "figure.constrained_layout.use": False}


class Canvas(matplotlib.figure.Figure):
    """A Matplotlib figure that a notebook shows even if ``pyplot`` was never imported."""

    def savefig(self, fname: Any, **options: Any) -> None:
        """Save the figure as Matplotlib does, but with TrueType fonts in PDF and PostScript."""
        # PdfPages embeds its fonts when it closes, under the user's settings, so its text must be
        # drawn under those.
        with matplotlib.rc_context({} if isinstance(fname, PdfPages) else _TRUETYPE):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        return _image(self, "png", dpi=100)


def drawn(figure: Figure) -> Canvas:
    """A new Matplotlib figure, for the user to change or save. ``pyplot`` does not know of it."""
    with house_style():
        canvas = _filled(figure)
        canvas.draw_without_rendering()  # ticks take their style when they are first drawn
    return canvas


def render(figure: Figure, kinds: tuple[str, ...] = ("png", "svg", "pdf")) -> dict[str, bytes]:
    """A figure as an image of each kind."""
    with house_style(), matplotlib.rc_context(_NO_LAYOUT):
        canvas = _filled(figure)
        # Lay it out once. While it has any layout engine, even "none", each save draws it twice.
        if (engine := canvas.get_layout_engine()) is not None:
            engine.execute(canvas)
        canvas.set_layout_engine(None)
        return {kind: _image(canvas, kind, dpi=150) for kind in kinds}


def _filled(figure: Figure) -> Canvas:
    canvas = Canvas(figsize=figure.size, layout="constrained")
    figure.draw(canvas)
    return canvas


def _image(canvas: Canvas, kind: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    canvas.savefig(buffer, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
    return buffer.getvalue()
