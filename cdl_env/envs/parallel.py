"""The PettingZoo environment: one market, with the caller in every seat."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from gymnasium.spaces import Box, Space
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from ..errors import InputError, checked
from ..platform import Report
from ..platform.reports import check_report
from ..scenario import ScenarioLike, load_scenario
from ..simulation.engine import Engine
from .actions import distorted
from .fields import Vectors
from .interface import Interface
from .markets import BatchAdapter, MarketBatch
from .observation import signals_end
from .options import split_keywords
from .rendering import RENDER_MODES
from .settings import Setting, is_several

Infos = dict[str, dict[str, float]]
Flags = dict[str, bool]


@dataclass(frozen=True, slots=True)
class _Firm:
    """One firm's numbers in an episode. For one market, plain floats are quicker than arrays.

    Attributes:
        cell: Its index in an array of ``[1, firms]``.
        unit: The profit that gives a reward of 1.
    """

    seat: int
    name: str
    cell: tuple[int, int]
    min_price: float
    max_price: float
    cost: float
    unit: float
    enrolled: bool


class PricingEnv(BatchAdapter, ParallelEnv[str, Vectors, Any]):
    """Firms ``firm_0``, ``firm_1``, ... post prices at once, and each sees only its own sales.

    You play every seat. The scenario's ``firms`` decide only how many there are and which are
    enrolled with the platform. Posting ``info["recommended_price"]`` in every seat gives CDL.

    ============ ==================================================================================
    Action       A price, ``Box(min_price, max_price, (1,))``, clipped to the range; with
                 ``price_grid``, an index, ``Discrete``.
    Observation  A float32 ``Box``; ``observation_fields`` maps each name to its slice. ``price``,
                 ``rival_prices``, ``sales`` and ``fee`` are the last period's; ``period`` counts
                 those played; ``recommended_price``, ``stage``, ``interval``, ``experimenting``,
                 ``rivals_experimenting``, ``delta`` and ``visibility`` are the platform's signals
                 for the coming one; ``cost`` is the firm's own. Market rules add what they show,
                 such as ``stock``, and each feature has a field.
    Reward       Realised profit: (price − cost) × sales, less any fee or commission, plus any
                 salvage. An owner
                 of several products gets their total in each of its seats.
    Info         ``recommended_price``, ``price``, ``sales`` and ``profit``, unscaled.
    Episode end  After ``periods`` periods: termination if a selling season ends there, and
                 otherwise truncation.
    State        All firms' observations, end to end.
    ============ ==================================================================================

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``. The default is the
            preset ``linear``.
        scaled: As for ``batch_env``, but false by default.
        max_cycles: PettingZoo's name for ``periods``.
        **options: The other options of ``batch_env``, except ``rivals`` and ``enrolled``, and
            changes to the scenario.

    Examples:
        >>> import cdl_env
        >>> env = cdl_env.parallel_env(alpha=4, beta=1, gamma=0.5, noise={"sd": 0})
        >>> observations, infos = env.reset(seed=0)
        >>> observations, rewards, *_ = env.step({"firm_0": 3, "firm_1": 2})
        >>> rewards
        {'firm_0': 6.0, 'firm_1': 7.0}
    """

    metadata = {  # noqa: RUF012
        "name": "cdl_pricing_v0",
        "render_modes": RENDER_MODES,
        "render_fps": 10,
        "is_parallelizable": True,
    }

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        *,
        scaled: bool = False,
        max_cycles: int | None = None,
        **options: Any,
    ) -> None:
        if max_cycles is not None:
            options["periods"] = max_cycles
        self._batch = batch = _every_seat(scenario, options | {"scaled": scaled})
        batch.warn_of_markets()
        self.scenario = batch.settings[0].scenario
        self.render_mode = batch.renderer.mode
        self.possible_agents = names = [f"firm_{firm}" for firm in batch.seats]
        self.agents: list[str] = []
        low, high = batch.observation_space.low, batch.observation_space.high
        self.observation_spaces = {name: Box(low, high) for name in names}
        self.action_spaces = {name: batch.actions.space(firm) for firm, name in enumerate(names)}
        self.state_space = Box(np.tile(low, len(names)), np.tile(high, len(names)))
        self.np_random = np.random.default_rng()  # for wrappers: the markets have their own streams
        self._going_on = dict.fromkeys(names, False)

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Vectors], Infos]:
        """Start the seed's market 0, or without a seed the next market.

        ``options`` may give ``first_price``.
        """
        batch = self._batch
        vectors = batch.reset(seed, options)
        self._episode = batch.episode
        engine = self._episode.engine
        self._firms = [self._firm(engine, seat) for seat in batch.seats]
        self._pays_margins = batch.options.reward == "profit" and _earns_only_margins(engine)
        self._recommended: list[float] = []
        self._recommendation_ends = 0
        self._reports: dict[int, Report] = {}
        self.np_random = np.random.default_rng([engine.seed, *engine.ids])
        self.agents = list(self.possible_agents)
        observations, _, infos = self._by_agent(engine, vectors)
        return observations, infos

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Vectors], dict[str, float], Flags, Flags, Infos]:
        """Play one period. A bad action raises ``InputError`` and changes nothing."""
        batch = self._batch
        if not self.agents:
            batch.check_running()
        episode = self._episode
        engine = episode.engine
        market = engine.market
        prices = engine.prices.copy()
        try:
            for firm in self._firms:
                price, _ = batch.actions.decode_one(firm.seat, actions[firm.name])
                if not firm.min_price <= price <= firm.max_price:
                    price = min(max(price, firm.min_price), firm.max_price)
                prices[firm.cell] = price
        except (KeyError, TypeError, IndexError):
            self._refuse(actions)
        if len(actions) != len(self._firms):
            self._refuse(actions)
        self._actions = actions
        span = episode.match.step(prices, self._report)
        if self.render_mode is not None:
            batch.renderer.record([episode])
        observations, rewards, infos = self._by_agent(engine, episode.observer.read(engine))
        if not self._pays_margins:
            paid = episode.reward.pay(market, span)[0].tolist()
            rewards = dict(zip(self.possible_agents, paid, strict=True))
        if engine.period < engine.periods:
            return observations, rewards, self._going_on.copy(), self._going_on.copy(), infos
        self.agents = []
        terminated, truncated = (dict.fromkeys(rewards, flag) for flag in episode.ending)
        return observations, rewards, terminated, truncated, infos

    def submit_report(self, agent: str, report: Report) -> None:
        """File a learner's own report for the current stage, in place of the honest one.

        ``alpha`` and ``beta`` are numbers, and ``gamma`` has one entry per firm.
        """
        engine = self._batch.episode.engine
        names = self.possible_agents
        if agent not in names or not engine.learners[names.index(agent)]:
            raise InputError(
                f"{agent!r} cannot report: only a firm that the scenario enrols as a learner can"
            )
        checked(agent, check_report, report, *engine.prices.shape)
        self._reports[names.index(agent)] = report

    def state(self) -> Vectors:
        """All firms' observations, end to end, for a centralised critic.

        Unless they are all told the same, it holds no firm's coming price or experiment.
        """
        return self._batch.state().ravel()

    def _firm(self, engine: Engine, seat: int) -> _Firm:
        market, cell = engine.market, (0, seat)
        return _Firm(
            seat=seat,
            name=self.possible_agents[seat],
            cell=cell,
            min_price=market.min_price.item(cell),
            max_price=market.max_price.item(cell),
            cost=market.cost.item(cell),
            unit=self._batch.interface.profit_units(engine).item(cell),
            enrolled=bool(engine.enrolled[seat]),
        )

    def _report(self, seat: int, honest: Report) -> Report:
        """The submitted report, or else the honest one times the last action's factors."""
        if seat in self._reports:
            return self._reports.pop(seat)
        action = self._actions[self.possible_agents[seat]]
        _, factors = self._batch.actions.decode_one(seat, action)
        return distorted(honest, factors)

    def _by_agent(
        self, engine: Engine, vectors: Vectors
    ) -> tuple[dict[str, Vectors], dict[str, float], Infos]:
        """Each agent's observation, its own scaled profit, and its info."""
        prices: list[float] = engine.prices.ravel().tolist()
        sales: list[float] = engine.sales.ravel().tolist()
        profits = None if self._pays_margins else engine.profit()[0].tolist()
        if engine.period >= self._recommendation_ends:
            (self._recommended,) = engine.recommended().tolist()
            self._recommendation_ends = signals_end(engine)
        observations = {}
        rewards = {}
        infos = {}
        for firm in self._firms:
            seat, name = firm.seat, firm.name
            price, sold = prices[seat], sales[seat]
            profit = (price - firm.cost) * sold if profits is None else profits[seat]
            observations[name] = vectors[firm.cell].copy()  # a view would expose the rivals' sales
            rewards[name] = profit / firm.unit
            infos[name] = {
                "recommended_price": self._recommended[seat] if firm.enrolled else price,
                "price": price,
                "sales": sold,
                "profit": profit,
            }
        return observations, rewards, infos

    def _refuse(self, actions: Any) -> NoReturn:
        given = list(actions) if isinstance(actions, Mapping) else type(actions).__name__
        raise InputError(
            f"actions: give a dict with one action for each of {self.possible_agents}, not {given}"
        ) from None


def _every_seat(source: ScenarioLike | None, keywords: Mapping[str, Any]) -> MarketBatch:
    """One market, in which each seat is enrolled as the scenario's agent for it would be."""
    if is_several(source):
        raise InputError(
            "scenario: PettingZoo plays one scenario. For a suite or a list, use cdl_env.batch_env"
        )
    options, changes = split_keywords(keywords, without=("rivals", "enrolled"))
    scenario = load_scenario(source, **changes)
    setting = Setting(scenario, seats=list(range(len(scenario.firms))))
    if options.choose_report and "learner" not in setting.enrolments:
        raise InputError(
            "choose_report: no firm reports to a platform here. Put cdl among the scenario's firms"
        )
    interface = Interface.of(scenario, setting.seats, options)
    seed = scenario.seed if "seed" in changes else None
    return MarketBatch([setting], 1, interface, options, seed)


def _earns_only_margins(engine: Engine) -> bool:
    """Whether a seat's profit is its own (price − cost) × sales, which floats can work out."""
    market = engine.market
    return not (market.commission or market.multiproduct or engine.enforced or engine.rules)


class TurnBasedEnv(parallel_to_aec_wrapper[str, Vectors, Any]):
    """``PricingEnv`` one firm at a time, with the attributes that PettingZoo does not pass on."""

    def __getattr__(self, name: str) -> Any:
        if name not in ("np_random", "observation_fields", "scenario", "submit_report"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self.env, name)

    def step(self, action: Any) -> None:
        """A bad action is refused at its own turn, when it can still be changed."""
        name = self.agent_selection
        if not (self.terminations[name] or self.truncations[name]):
            self.unwrapped._batch.actions.decode_one(self.possible_agents.index(name), action)
        # The action is kept until the round ends, and the caller may reuse its array.
        super().step(copy.copy(action))


parallel_env = PricingEnv


def env(scenario: ScenarioLike | None = None, **options: Any) -> AECEnv[str, Vectors, Any]:
    """The turn-based form of ``parallel_env``, with the same arguments.

    A firm does not see prices that were posted earlier in the same period.

    Examples:
        >>> import cdl_env
        >>> game = cdl_env.env("linear")
        >>> game.reset(seed=0)
        >>> game.step(3.0)
        >>> game.agent_selection
        'firm_1'
    """
    return OrderEnforcingWrapper(TurnBasedEnv(PricingEnv(scenario, **options)))
