"""Showing an episode as text, as an image, or in a window."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, did_you_mean
from ..scenario import Scenario
from ..simulation.engine import Engine
from ..support.arrays import Floats
from ..support.palette import series_style

RENDER_MODES = ["ansi", "rgb_array", "human"]
Frame = str | NDArray[np.uint8] | None

_PERIODS_SHOWN = 300
_MOST_PRICES_KEPT = 10_000_000
_SIZE: dict[str, Any] = {"figsize": (6.4, 4.0), "dpi": 100}


class Renderer:
    """Draws an engine's markets for a spectator, who sees all sales and the Nash prices, but no coming price.

    ``human`` shows the first market in a window, or prints it where there is no screen.
    """

    def __init__(self, mode: str | None, scenario: Scenario) -> None:
        if mode is not None and mode not in RENDER_MODES:
            raise InputError(
                f"render_mode: {mode!r} is unknown. {did_you_mean(str(mode), RENDER_MODES)}"
            )
        self.mode, self._labels = (
            mode,
            scenario.names or [f"firm_{firm}" for firm in range(len(scenario.firms))],
        )
        self._recent: deque[tuple[Floats, Floats]] = (
            deque()
        )  # each period's posted prices and Nash prices
        self._figure: Any = None

    def record(self, engine: Engine) -> None:
        """Note the prices after a reset or a step, and in ``human`` mode show them."""
        if engine.period == 0:
            self._recent = deque(
                maxlen=max(1, min(_PERIODS_SHOWN, _MOST_PRICES_KEPT // engine.prices.size))
            )
        else:
            self._recent.append((engine.prices, self._coming_nash))
        self._coming_nash: Floats = engine.market.nash_prices
        if self.mode == "human":
            self.render(engine)

    def render(self, engine: Engine, market: int = 0) -> Frame:
        """One market's current frame."""
        if self.mode is None:
            raise InputError(
                f"render_mode: choose one of {RENDER_MODES} when you make the environment"
            )
        if self.mode == "ansi":
            return self._text(engine, market)
        if self.mode == "rgb_array":
            from matplotlib.backends.backend_agg import FigureCanvasAgg
            from matplotlib.figure import Figure

            self._figure = self._figure or FigureCanvasAgg(Figure(**_SIZE)).figure
            self._draw(engine, market)
            return np.array(self._figure.canvas.buffer_rgba())[:, :, :3].copy()
        if market == 0:
            self._show(engine)
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._figure is not None and self.mode == "human":
            from matplotlib import pyplot

            pyplot.close(self._figure)
        self._figure = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_figure": None}

    def _show(self, engine: Engine) -> None:
        from matplotlib import pyplot

        self._figure = self._figure or pyplot.figure(**_SIZE)
        if self._figure.canvas.required_interactive_framework is None:
            print(self._text(engine, 0))
        else:
            self._draw(engine, 0)
            self._figure.show()
            self._figure.canvas.flush_events()

    def _draw(self, engine: Engine, market: int) -> None:
        self._figure.clear()
        axes, firms = self._figure.add_subplot(), len(self._labels)
        played = [[posted[market], nash[market]] for posted, nash in self._recent]
        prices, nash = np.reshape(played, (-1, 2, firms)).swapaxes(0, 1)
        edges, lines = np.arange(engine.period - len(prices), engine.period + 1) + 0.5, []
        for firm in range(firms):
            style = series_style(firm)
            lines += axes.plot(edges.repeat(2)[1:-1], prices[:, firm].repeat(2), **style)
            axes.plot(
                edges.repeat(2)[1:-1],
                nash[:, firm].repeat(2),
                ":",
                color=style["color"],
                linewidth=1,
            )
        ylabel = "Price" if np.isnan(self._coming_nash[market]).all() else "Price (dotted: Nash)"
        axes.set(xlabel="Period", ylabel=ylabel, title=_heading(engine))
        axes.set(
            ylim=(
                engine.market.min_price[market].min(),
                1.02 * engine.market.max_price[market].max(),
            )
        )
        for text in axes.legend(
            lines[:10], self._labels[:10], loc="lower right", ncols=2
        ).get_texts():
            text.set_parse_math(False)
        self._figure.canvas.draw()

    def _text(self, engine: Engine, market: int) -> str:
        firms = len(self._labels)
        columns = {
            "price": engine.prices[market],
            "nash": (self._recent[-1][1] if self._recent else self._coming_nash)[market],
            "sales": engine.sales[market],
            "profit": engine.profit()[market],
        }
        if engine.market.stock is not None:
            columns["stock"] = np.array(
                [engine.rule_fields(firm)["stock"][market] for firm in range(firms)]
            )
        columns = {
            name: values for name, values in columns.items() if not np.isnan(values).all()
        }  # no Nash price
        width = max(9, *map(len, self._labels))
        lines = [_heading(engine), " " * width + "".join(f"{name:>11}" for name in columns)]
        for firm, label in enumerate(self._labels):
            lines.append(
                f"{label:<{width}}" + "".join(f"{each[firm]:>11.5g}" for each in columns.values())
            )
        return "\n".join(lines)


def _heading(engine: Engine) -> str:
    heading = f"Period {engine.period:,} of {engine.periods:,}"
    signal = engine.signal_for(0)
    return (
        heading
        if signal is None
        else f"{heading}, stage {signal.stage}, interval {signal.interval}"
    )
