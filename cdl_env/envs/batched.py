"""A batch of markets in which the caller plays some seats. Every environment is built on it."""

import secrets
import warnings
from collections.abc import Mapping, Sequence
from types import EllipsisType
from typing import Any

import numpy as np

from ..agent import Enrolment
from ..diagnostics.markets import market_warnings
from ..errors import InputError, MarketWarning, checked
from ..platform import Report
from ..plugins.agents import build_agents
from ..plugins.scenarios import UserFiles
from ..scenario import ScenarioLike, load_scenario
from ..scenario.schema import MAX_MARKETS, MAX_SEED, OVERRIDES
from ..scenario.values import whole_number
from ..simulation.draws import draw_markets
from ..simulation.engine import Engine
from ..simulation.lineup import Lineup, clip_prices
from ..simulation.platforms import group_firms
from ..support.arrays import Floats
from .actions import Actions, distorted
from .interface import EnvSetup, Interface, PriceGrid, flag
from .observation import Observer, Vectors, observation_fields, observation_space
from .options import scenario_changes
from .rendering import Renderer
from .seats import Seats, reserve_seats

_MOST_VALUES = 200_000_000


class BatchedEnv:
    """The caller plays ``seats``, and the scenario's agents and platform play the rest.

    Arrays are ``[markets, seats, ...]``. ``docs/reference/environments.md`` describes the options. After a seed,
    episodes play that seed's markets 0, 1, 2, and so on. Until then every episode takes a new random seed, so copies
    of an environment play different markets.

    Args:
        seats: With ``...``, the caller plays every seat, and each is enrolled as the scenario's agent for it would be.
    """

    def __init__(
        self,
        scenario: ScenarioLike | None,
        markets: int,
        seats: Seats | EllipsisType,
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
        if seats is ...:
            scenario = load_scenario(scenario, **overrides)
            self.seats = list(range(len(scenario.firms)))
        else:
            scenario, self.seats = reserve_seats(scenario, seats, rivals, **overrides)
        self.scenario = scenario
        self._files = UserFiles(
            scenario
        )  # before the agents and engines, whose classes it loads when unpickled
        self.markets: int = checked("num_envs", whole_number, markets, 1, MAX_MARKETS)
        self.interface = Interface.of(
            scenario, history, scaled, sales_scale, price_grid, choose_report, observe
        )
        values = (
            len(self.seats) * sum(self.interface.field_sizes.values()) + len(scenario.firms) ** 2
        )
        if self.markets * values > _MOST_VALUES:
            raise InputError(
                f"{self.markets:,} markets at once need too much memory. Use fewer, or a shorter history"
            )
        self.observation_fields = observation_fields(self.interface)
        self.observation_space = observation_space(self.interface)
        self._seat_agents(
            enrol=seats is not ... and (checked("enrolled", flag, enrolled) or choose_report)
        )
        self.actions = Actions(self.interface, self.enrolments)
        self.profit_units = self.interface.profit_units[self.seats]
        self.renderer = Renderer(render_mode, scenario)
        self._fixed_market = checked("fixed_market", flag, fixed_market)
        self._seed = scenario.seed if "seed" in overrides else None
        self._next_market = self._earlier_periods = 0
        self._engine: Engine | None = None
        for message in market_warnings(scenario, 1):
            warnings.warn(message, MarketWarning, stacklevel=3)

    def _seat_agents(self, enrol: bool) -> None:
        """Build the rivals, and find each firm's enrolment. It is ``"none"`` for a firm with no platform to follow."""
        if enrol and self.scenario.platform.mechanism == "none":
            raise InputError(
                'platform.mechanism: is "none", so no seat can enrol or report. Choose a mechanism, such as "cdl"'
            )
        agents = build_agents(self.scenario)
        self._rivals = {firm: agent for firm, agent in enumerate(agents) if firm not in self.seats}
        declared: list[Enrolment] = [
            "learner" if enrol and firm in self.seats else agent.enrolment
            for firm, agent in enumerate(agents)
        ]
        groups = group_firms(self.scenario, declared)
        self.enrolments: list[Enrolment] = [
            each if any(group.members[firm] for group in groups) else "none"
            for firm, each in enumerate(declared)
        ]
        self._signals = any(group.public or group.members[self.seats].any() for group in groups)

    @property
    def setup(self) -> EnvSetup:
        """How the seats see and act, and for how long they have played."""
        played = self._earlier_periods + (
            0 if self._engine is None else self._engine.period * self.markets
        )
        enrolments = [self.enrolments[seat] for seat in self.seats]
        return EnvSetup(self.interface, self.seats, enrolments, self._signals, played)

    @property
    def engine(self) -> Engine:
        """The engine of the latest episode."""
        if self._engine is None:
            raise InputError("no episode is running: call reset() first")
        return self._engine

    @property
    def ending(self) -> tuple[bool, bool]:
        """``(terminated, truncated)``. An episode terminates only if its last period closes a selling season."""
        engine = self.engine
        return (
            (engine.season_ended, not engine.season_ended)
            if engine.period == engine.periods
            else (False, False)
        )

    @property
    def fresh_seed(self) -> int | None:
        """The seed, if this episode is its first."""
        return self._seed if self._next_market == self.markets else None

    def skip(self, seed: int, episodes: int) -> None:
        """Carry on as if this many of the seed's episodes had been played."""
        self._seed, self._next_market = seed, episodes * self.markets

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> Vectors:
        """Start the next episode, or with a seed, that seed's first. ``options`` may give ``first_price``."""
        scenario, options = self.scenario, options or {}
        if ignored := [key for key in options if key in OVERRIDES and key != "first_price"]:
            message = f"options: reset takes only first_price. To change {ignored}, make a new environment"
            warnings.warn(message, stacklevel=3)
        with self._files.in_place():
            if options.get("first_price") is not None:
                scenario = load_scenario(scenario, first_price=options["first_price"])
            if seed is not None:
                self.skip(checked("seed", whole_number, seed, 0, 2 * MAX_SEED + 1), 0)
            ids = self._next_market + np.arange(self.markets)
            market = (
                draw_markets(scenario, np.zeros(1, np.int64)).take(0 * ids)
                if self._fixed_market
                else None
            )
            seed = secrets.randbits(63) if self._seed is None else self._seed
            engine = Engine(scenario, ids, self.enrolments, seed, market)
            self._lineup = Lineup(scenario, engine, self._rivals)
        self._next_market += self.markets
        self._earlier_periods, self._engine = self.setup.periods_played, engine
        seats = self.seats
        self.observer = Observer(
            self.interface, seats, engine.enrolled[seats], engine.market.cost[:, seats]
        )
        return self.observe(engine).copy()

    def running(self) -> Engine:
        """The engine of the latest episode, which must have periods left to play."""
        if self._engine is None or self._engine.period == self._engine.periods:
            raise InputError(
                "no episode is running: call reset() before step(), and again after an episode ends"
            )
        return self._engine

    def step(self, actions: Sequence[Any]) -> tuple[Vectors, Floats]:
        """Play one period, given each seat's actions in all markets. A bad action changes nothing."""
        engine = self.running()
        chosen = {
            firm: self._decode(firm, action)
            for firm, action in zip(self.seats, actions, strict=True)
        }
        prices, _ = self._lineup.post()
        for firm, (asked, _factors) in chosen.items():
            prices[:, firm] = asked
        if clip_prices(prices, engine.market.min_price, engine.market.max_price) >= 0:
            raise InputError(
                "actions: are too large to be prices. Keep them inside the action space"
            )
        engine.advance(prices)
        self._lineup.observe()
        if engine.reports_due:

            def report(firm: int, honest: Report) -> Report:
                return (
                    distorted(honest, chosen[firm][1])
                    if firm in chosen
                    else self._lineup.report(firm, honest)
                )

            engine.close_stage(report)
        return self.observe(engine).copy(), self._own(engine.profit()) / self.profit_units

    def _decode(self, firm: int, actions: Any) -> tuple[Floats | float, Floats | None]:
        if self.markets == 1 and not self.actions.reporting[firm]:
            return self.actions.price(firm, actions), None
        return self.actions.decode(firm, actions, self.markets)

    def observe(self, engine: Engine) -> Vectors:
        """The seats' vectors after a reset or a step, ``[markets, seats, fields]``. The next call reuses the array."""
        if self.renderer.mode is not None:
            self.renderer.record(engine)
        return self.observer.read(engine)

    def info(self) -> dict[str, Floats]:
        """The seats' own numbers, unscaled, as new arrays. The keys never change."""
        return {name: self._own(values) for name, values in self.all_firms_info().items()}

    def all_firms_info(self) -> dict[str, Floats]:
        """The engine's own arrays behind ``info``, ``[markets, firms]``. A firm may be shown only its column."""
        engine = self.engine
        recommended = (
            engine.prices if self.enrolments[self.seats[0]] == "none" else engine.recommended()
        )
        return {
            "recommended_price": recommended,
            "price": engine.prices,
            "sales": engine.sales,
            "profit": engine.profit(),
        }

    def _own(self, values: Floats) -> Floats:
        return (
            values[:, self.seats[0], None].copy()
            if len(self.seats) == 1
            else values.take(self.seats, axis=1)
        )


class BatchAdapter:
    """What the environments have in common. Each gives a ``BatchedEnv`` the interface of one library."""

    _batch: BatchedEnv

    @property
    def cdl_setup(self) -> EnvSetup:
        """What ``from_policy`` reads."""
        return self._batch.setup

    @property
    def observation_fields(self) -> dict[str, slice]:
        """Where each field lies in an observation."""
        return self._batch.observation_fields

    def render(self) -> Any:
        """A frame of the first market."""
        return self._batch.renderer.render(self._batch.engine)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._batch.renderer.close()
