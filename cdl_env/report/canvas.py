"""A page's figure as a Matplotlib figure, and as images."""

import io

import matplotlib.figure

from .page import Figure
from .plots import house_style


class Canvas(matplotlib.figure.Figure):
    """A Matplotlib figure that a notebook shows even if ``pyplot`` was never imported."""

    def _repr_png_(self) -> bytes:
        return _image(self, "png", 100)


def drawn(figure: Figure) -> Canvas:
    """A new Matplotlib figure, for the user to change or save. ``pyplot`` does not know of it."""
    with house_style():
        canvas = _filled(figure)
        canvas.draw_without_rendering()  # ticks take their style when they are first drawn
    return canvas


def render(figure: Figure, kinds: tuple[str, ...] = ("png", "svg")) -> dict[str, bytes]:
    """A figure as an image of each kind."""
    images = {}
    with house_style():
        canvas = _filled(figure)
        for kind in kinds:
            images[kind] = _image(canvas, kind, 150)
            canvas.set_layout_engine("none")  # the layout is settled; working it out again is half the cost
    return images


def _filled(figure: Figure) -> Canvas:
    canvas = Canvas(figsize=figure.size, layout="constrained")
    figure.draw(canvas)
    return canvas


def _image(canvas: Canvas, kind: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    canvas.savefig(buffer, format=kind, dpi=dpi, metadata={"Date": None} if kind == "svg" else {})
    return buffer.getvalue()
