"""Showing an episode as text, as an image, or in a window."""

from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, did_you_mean
from ..simulation.engine import Engine
from ..support.arrays import Floats
from ..support.palette import series_style

if TYPE_CHECKING:
    from .episode import Episode

RENDER_MODES = ["ansi", "rgb_array", "human"]
Frame = str | NDArray[np.uint8] | None

_PERIODS_SHOWN = 300
_MOST_PRICES_KEPT = 10_000_000
_MOST_IN_LEGEND = 10
_SIZE: dict[str, Any] = {"figsize": (6.4, 4.0), "dpi": 100}


class PriceLog:
    """The posted prices and the Nash prices of an episode's recent periods.

    Attributes:
        coming_nash: The Nash prices of the coming period.
    """

    def __init__(self, engine: Engine) -> None:
        length = max(1, min(_PERIODS_SHOWN, _MOST_PRICES_KEPT // engine.prices.size))
        self.posted: deque[Floats] = deque(maxlen=length)
        self.nash: deque[Floats] = deque(maxlen=length)
        self.coming_nash = engine.market.nash_prices

    def add(self, engine: Engine) -> None:
        """Note the period that has just been played."""
        self.posted.append(engine.prices)
        self.nash.append(self.coming_nash)
        self.coming_nash = engine.market.nash_prices


class Renderer:
    """Draws markets for a spectator, who sees all sales and the Nash prices, but no coming price.

    ``human`` shows the first market in a window, or prints it where there is no screen.
    """

    def __init__(self, mode: str | None) -> None:
        if mode is not None and mode not in RENDER_MODES:
            hint = did_you_mean(str(mode), RENDER_MODES)
            raise InputError(f"render_mode: {mode!r} is unknown. {hint}")
        self.mode = mode
        self._logs: dict[int, PriceLog] = {}  # by each episode's first row
        self._figure: Any = None

    def record(self, episodes: Sequence["Episode"]) -> None:
        """Note the prices after a reset or a step, and in ``human`` mode show them."""
        if episodes[0].engine.period == 0:
            self._logs = {each.rows.start: PriceLog(each.engine) for each in episodes}
        else:
            for episode in episodes:
                self._logs[episode.rows.start].add(episode.engine)
        if self.mode == "human":
            self.render(episodes[0], 0)

    def render(self, episode: "Episode", row: int) -> Frame:
        """The current frame of the market in one row of the batch, which is the episode's."""
        if self.mode is None:
            raise InputError(
                f"render_mode: choose one of {RENDER_MODES} when you make the environment"
            )
        log = self._logs[episode.rows.start]
        market = row - episode.rows.start
        if self.mode == "ansi":
            return _text(episode, log, market)
        if self.mode == "rgb_array":
            return self._image(episode, log, market)
        if row == 0:
            self._show(episode, log)
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._figure is not None and self.mode == "human":
            from matplotlib import pyplot

            pyplot.close(self._figure)
        self._figure = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_figure": None}

    def _image(self, episode: "Episode", log: PriceLog, market: int) -> NDArray[np.uint8]:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        self._figure = self._figure or FigureCanvasAgg(Figure(**_SIZE)).figure
        _draw(self._figure, episode, log, market)
        return np.array(self._figure.canvas.buffer_rgba())[:, :, :3].copy()

    def _show(self, episode: "Episode", log: PriceLog) -> None:
        from matplotlib import pyplot

        self._figure = self._figure or pyplot.figure(**_SIZE)
        if self._figure.canvas.required_interactive_framework is None:
            print(_text(episode, log, 0))
        else:
            _draw(self._figure, episode, log, 0)
            self._figure.show()
            self._figure.canvas.flush_events()


def _draw(figure: Any, episode: "Episode", log: PriceLog, market: int) -> None:
    engine, labels = episode.engine, _labels(episode)
    # Each period is a level step, which runs from half a period before it to half a period after.
    edges = np.arange(engine.period - len(log.posted), engine.period + 1) + 0.5
    times = edges.repeat(2)[1:-1]
    figure.clear()
    axes = figure.add_subplot()
    lines = []
    for firm in range(len(labels)):
        style = series_style(firm)
        posted = np.repeat([prices[market, firm] for prices in log.posted], 2)
        nash = np.repeat([prices[market, firm] for prices in log.nash], 2)
        lines += axes.plot(times, posted, **style)
        axes.plot(times, nash, ":", color=style["color"], linewidth=1)
    has_nash = not np.isnan(log.coming_nash[market]).all()
    axes.set(
        title=_heading(engine),
        xlabel="Period",
        ylabel="Price (dotted: Nash)" if has_nash else "Price",
        ylim=(engine.market.min_price[market].min(), 1.02 * engine.market.max_price[market].max()),
    )
    shown = slice(_MOST_IN_LEGEND)
    legend = axes.legend(lines[shown], labels[shown], loc="lower right", ncols=2)
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.canvas.draw()


def _text(episode: "Episode", log: PriceLog, market: int) -> str:
    engine, labels = episode.engine, _labels(episode)
    nash = log.nash[-1] if log.nash else log.coming_nash
    columns = {
        "price": engine.prices[market],
        "nash": nash[market],
        "sales": engine.sales[market],
        "profit": engine.profit()[market],
    }
    if np.isnan(columns["nash"]).all():
        del columns["nash"]
    if engine.market.stock is not None:
        stocks = [engine.rule_fields(firm)["stock"][market] for firm in range(len(labels))]
        columns["stock"] = np.array(stocks)
    width = max(9, *map(len, labels))
    lines = [_heading(engine), " " * width + "".join(f"{name:>11}" for name in columns)]
    for firm, label in enumerate(labels):
        cells = "".join(f"{values[firm]:>11.5g}" for values in columns.values())
        lines.append(f"{label:<{width}}{cells}")
    return "\n".join(lines)


def _labels(episode: "Episode") -> Sequence[str]:
    scenario = episode.setting.scenario
    return scenario.names or [f"firm_{firm}" for firm in range(len(scenario.firms))]


def _heading(engine: Engine) -> str:
    heading = f"Period {engine.period:,} of {engine.periods:,}"
    signal = engine.signal_for(0)
    if signal is None:
        return heading
    return f"{heading}, stage {signal.stage}, interval {signal.interval}"
