"""A batch of markets in which the caller plays some seats. Gymnasium's and SB3's environments are built on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..agent import Enrolment
from ..errors import InputError
from ..platform import Report
from ..plugins.agents import build_agents
from ..plugins.scenarios import UserFiles
from ..scenario import Firm, Scenario, ScenarioLike, load_scenario
from ..scenario.market_checks import seat_of
from ..scenario.schema import MAX_FIRMS, MAX_MARKETS
from ..scenario.values import whole_number
from ..simulation.engine import Engine
from ..simulation.lineup import Lineup
from ..simulation.platforms import group_firms
from ..support.arrays import Floats
from .actions import Actions, distorted
from .episodes import Episodes, clipped, ending
from .interface import EnvSetup, Interface, PriceGrid, checked, flag
from .observation import Vectors, observation_fields, observation_space
from .options import scenario_changes
from .rendering import Frame

Seats = int | str | Sequence[int | str]
_MOST_VALUES = 200_000_000


class BatchedEnv:
    """The caller plays ``seats``, and the scenario's agents and platform play the rest.

    Arrays are ``[markets, seats, ...]``. ``docs/reference/environments.md`` describes the options.
    """

    def __init__(
        self,
        scenario: ScenarioLike | None,
        markets: int,
        seats: Seats,
        /,
        *,
        rivals: Any = None,
        enrolled: bool = False,
        observe: str | Sequence[str] | None = None,
        history: int = 1,
        scaled: bool = True,
        sales_scale: float | None = None,
        price_grid: PriceGrid = None,
        choose_report: bool = False,
        fixed_market: bool = False,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        overrides = scenario_changes(BatchedEnv, overrides)
        scenario, self.seats = reserve_seats(scenario, seats, rivals, **overrides)
        self.scenario = scenario
        self._files = UserFiles(scenario)  # before the agents and engines, whose classes it loads when unpickled
        self.markets: int = checked("num_envs", whole_number, markets, 1, MAX_MARKETS)
        self.interface = Interface.of(scenario, history, scaled, sales_scale, price_grid, choose_report, observe)
        self.observation_fields = observation_fields(self.interface)
        self.observation_space = observation_space(self.interface)
        firms = len(scenario.firms)
        if self.markets * (len(self.seats) * sum(self.interface.field_sizes.values()) + firms**2) > _MOST_VALUES:
            raise InputError(f"{self.markets:,} markets at once need too much memory. Use fewer, or a shorter history")
        self.enrolment: Enrolment = "learner" if checked("enrolled", flag, enrolled) or choose_report else "none"
        if self.enrolment == "learner" and scenario.platform.mechanism == "none":
            raise InputError(
                'platform.mechanism: is "none", so no seat can enrol or report. Choose a mechanism, such as "cdl"'
            )
        self._rivals = {firm: agent for firm, agent in enumerate(build_agents(scenario)) if firm not in self.seats}
        enrolments = [self._rivals[firm].enrolment if firm in self._rivals else self.enrolment for firm in range(firms)]
        self.has_platform = any(group.public for group in group_firms(scenario, enrolments))
        self.actions = Actions(self.interface, enrolments)
        self.profit_units = self.interface.profit_units[self.seats]
        seed = scenario.seed if "seed" in overrides else None
        self.episodes = Episodes(
            scenario, self.interface, self.seats, enrolments, self.markets, fixed_market, render_mode, seed
        )

    @property
    def setup(self) -> EnvSetup:
        """How the seats see and act, and for how long they have played."""
        enrolments = [self.enrolment] * len(self.seats)
        return EnvSetup(self.interface, self.seats, enrolments, self.has_platform, self.episodes.periods_played)

    @property
    def engine(self) -> Engine:
        """The running episode."""
        return self.episodes.engine

    @property
    def over(self) -> bool:
        """Whether the episode has reached its last period."""
        return self.engine.period == self.scenario.periods

    @property
    def ending(self) -> tuple[bool, bool]:
        """Whether the episode has terminated, and whether it was truncated."""
        return ending(self.engine)

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Vectors:
        """Start the next episode, or with a seed, that seed's first."""
        with self._files.in_place():
            engine = self.episodes.next(seed, options)
            self._lineup = Lineup(self.scenario, engine, self._rivals)
        return self.episodes.observe(engine).copy()

    def step(self, actions: Sequence[Any]) -> tuple[Vectors, Floats]:
        """Play one period, given each seat's actions in all markets. A bad action changes nothing."""
        engine = self.episodes.running()
        chosen = {
            firm: self.actions.decode(firm, action, self.markets)
            for firm, action in zip(self.seats, actions, strict=True)
        }
        prices, _ = self._lineup.post()
        for firm, (asked, _factors) in chosen.items():
            prices[:, firm] = asked
        engine.advance(clipped(prices, engine))
        self._lineup.observe()
        if engine.reports_due:

            def report(firm: int, honest: Report) -> Report:
                return distorted(honest, chosen[firm][1]) if firm in chosen else self._lineup.report(firm, honest)

            engine.close_stage(report)
        return self.episodes.observe(engine).copy(), self._own(engine.profit()) / self.profit_units

    def info(self) -> dict[str, Floats]:
        """The seats' own numbers, unscaled, as new arrays. The keys never change."""
        engine = self.engine
        return {
            "recommended_price": self._own(engine.prices if self.enrolment == "none" else engine.recommended()),
            "price": self._own(engine.prices),
            "sales": self._own(engine.sales),
            "profit": self._own(engine.profit()),
        }

    def render(self, market: int = 0) -> Frame:
        """A frame of one market."""
        return self.episodes.renderer.render(self.engine, market)

    def close(self) -> None:
        """Close the window, if there is one."""
        self.episodes.renderer.close()

    def _own(self, values: Floats) -> Floats:
        return values[:, self.seats[0], None].copy() if len(self.seats) == 1 else values.take(self.seats, axis=1)


def reserve_seats(
    source: ScenarioLike | None, seats: Seats, rivals: Any = None, /, **overrides: Any
) -> tuple[Scenario, list[int]]:
    """Return the scenario with placeholder agents in the caller's seats, and the numbers of those seats.

    Args:
        seats: A seat's number or name, several, or ``"all"``.
        rivals: Agents for the other seats: a list, which sets the number of firms, or one for all of them.
    """
    everyone = isinstance(seats, str) and seats.strip().lower() == "all"
    listed = [] if everyone else seats.split(",") if isinstance(seats, str) else np.ravel(seats).tolist()
    if not everyone and not listed:
        raise InputError(f'seats: give one or more different seats, or "all", not {seats!r:.60}')
    if rivals is not None and everyone:
        raise InputError("rivals: there are none when you take all the seats. Leave rivals out, or list your seats")
    if isinstance(rivals, list | tuple):
        if "firms" in overrides:
            raise InputError("rivals: a list of them sets the firms. Give it or firms, not both")
        overrides["firms"] = len(rivals) + len(listed)
    scenario = load_scenario(source, **overrides)
    firms = len(scenario.firms)
    chosen = sorted(_number(seat, scenario) for seat in listed) or list(range(firms))
    if len(set(chosen)) < len(chosen):
        raise InputError(f'seats: give one or more different seats, or "all", not {seats!r:.60}')
    if chosen[-1] >= firms:
        raise InputError(f"seat: {chosen[-1]} does not exist. With {firms} firms, choose from 0 to {firms - 1}")
    if rivals is None:
        lineup = [firm for seat, firm in enumerate(scenario.firms) if seat not in chosen]
    else:
        named = rivals if isinstance(rivals, list | tuple) else [rivals] * (firms - len(chosen))
        lineup = [checked("rivals", Firm.of, rival) for rival in named]
    for seat in chosen:
        lineup.insert(seat, Firm("fixed"))
    return load_scenario(scenario, firms=lineup), chosen


def one_seat(seat: Any) -> list[int | str]:
    """Check Gymnasium's option ``seat``, and return it as a list of one."""
    return [seat if isinstance(seat, str) else checked("seat", whole_number, seat, 0, MAX_FIRMS - 1)]


def _number(seat: Any, scenario: Scenario) -> int:
    """A seat's number, from that or its firm's name."""
    if scenario.names and isinstance(seat, str) and not seat.strip().isdecimal():
        return checked("seat", lambda name: seat_of(name, len(scenario.firms), scenario.names), seat.strip())
    return checked("seat", whole_number, seat, 0, MAX_FIRMS - 1)
