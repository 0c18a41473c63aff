"""Showing an episode as text, as an image, or in a window."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, did_you_mean
from ..simulation.engine import Engine
from ..support.arrays import Floats
from ..support.palette import series_style

RENDER_MODES = ["ansi", "rgb_array", "human"]
_PERIODS_SHOWN = 300
_SIZE = {"figsize": (6.4, 4.0), "dpi": 100}


class Renderer:
    """Draws the first market of an engine. ``human`` opens a window, or prints where there is no screen."""

    def __init__(self, mode: str) -> None:
        if mode not in RENDER_MODES:
            raise InputError(f"render_mode: {mode!r} is unknown. {did_you_mean(str(mode), RENDER_MODES)}")
        self._mode = mode
        self._recent: deque[Floats] = deque(maxlen=_PERIODS_SHOWN)
        self._figure: Any = None

    def record(self, engine: Engine) -> None:
        """Note the prices after a reset or a step, and in ``human`` mode show them."""
        if engine.period == 0:
            self._recent.clear()
        else:
            self._recent.append(engine.prices[0].copy())
        if self._mode == "human":
            self.render(engine)

    def render(self, engine: Engine) -> str | NDArray[np.uint8] | None:
        """The current frame, in this renderer's mode."""
        if self._mode == "ansi":
            return _text(engine)
        if self._figure is None:
            self._figure = _window() if self._mode == "human" else _canvas()
        if self._mode == "rgb_array":
            self._draw(engine)
            return np.array(self._figure.canvas.buffer_rgba())[:, :, :3].copy()
        if self._figure.canvas.required_interactive_framework is None:
            print(_text(engine))
        else:
            self._draw(engine)
            self._figure.show()
            self._figure.canvas.flush_events()
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._figure is not None and self._mode == "human":
            from matplotlib import pyplot

            pyplot.close(self._figure)
        self._figure = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_figure": None}

    def _draw(self, engine: Engine) -> None:
        self._figure.clear()
        axes, market = self._figure.add_subplot(), engine.market
        prices = np.reshape(self._recent, (len(self._recent), engine.prices.shape[1]))
        periods = np.arange(engine.period - len(prices), engine.period) + 1
        for firm, nash in enumerate(market.nash_prices[0]):
            style = series_style(firm)
            axes.step(periods, prices[:, firm], where="mid", label=f"firm_{firm}", **style)
            axes.axhline(nash, color=style["color"], linestyle=":", linewidth=1)
        axes.set(xlabel="Period", ylabel="Price (dotted: Nash)", title=_heading(engine))
        axes.set(ylim=(market.min_price[0].min(), 1.02 * market.max_price[0].max()))
        axes.legend(handles=axes.get_legend_handles_labels()[0][:10], loc="lower right", ncols=2)
        self._figure.canvas.draw()


def _canvas() -> Any:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    return FigureCanvasAgg(Figure(**_SIZE)).figure  # type: ignore[arg-type]


def _window() -> Any:
    from matplotlib import pyplot

    return pyplot.figure(**_SIZE)  # type: ignore[arg-type]


def _heading(engine: Engine) -> str:
    heading = f"Period {engine.period:,} of {engine.periods:,}"
    signal = engine.signal_for(0)
    return heading if signal is None else f"{heading}, stage {signal.stage}, interval {signal.interval}"


def _text(engine: Engine) -> str:
    columns = {
        "price": engine.prices,
        "nash": engine.market.nash_prices,
        "sales": engine.sales,
        "profit": engine.profit(),
    }
    lines = [_heading(engine), " " * 9 + "".join(f"{name:>11}" for name in columns)]
    for firm in range(engine.prices.shape[1]):
        lines.append(f"firm_{firm:<4}" + "".join(f"{values[0, firm]:>11.5g}" for values in columns.values()))
    return "\n".join(lines)
