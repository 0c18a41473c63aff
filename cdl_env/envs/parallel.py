"""The PettingZoo environment: one market, with the caller in every seat."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from ..errors import InputError, checked
from ..platform import Report
from ..platform.reports import check_report
from ..scenario import ScenarioLike
from ..simulation.engine import Engine
from .actions import distorted
from .batched import BatchAdapter, BatchedEnv
from .interface import PriceGrid
from .observation import Vectors
from .options import scenario_changes
from .rendering import RENDER_MODES

Infos = dict[str, dict[str, float]]


class PricingEnv(BatchAdapter, ParallelEnv[str, Vectors, Any]):
    """Firms ``firm_0``, ``firm_1``, ... post prices at once, and each sees only its own noisy sales.

    The caller plays every seat. The scenario's ``firms`` decide only how many there are and which are
    enrolled with the platform. Posting ``info["recommended_price"]`` in every seat gives CDL.

    ============ ==================================================================================
    Action       A price, ``Box(min_price, max_price, (1,))``, clipped to the range; with
                 ``price_grid``, an index, ``Discrete``.
    Observation  A float32 ``Box``; ``observation_fields`` maps each name to its slice. ``price``,
                 ``rival_prices``, ``sales`` and ``fee`` are the last period's; ``period`` counts
                 those played; ``recommended_price``, ``stage``, ``interval``, ``experimenting``,
                 ``rivals_experimenting``, ``delta`` and ``visibility`` are the platform's signals
                 for the coming one; ``cost`` is the firm's own. Market rules add what they show,
                 such as ``stock``.
    Reward       Realised profit: (price − cost) × sales, less any fee, plus any salvage.
    Info         ``recommended_price``, ``price``, ``sales`` and ``profit``, unscaled.
    Episode end  After ``periods`` periods: termination if a selling season ends there, else truncation.
    State        All firms' observations, end to end.
    ============ ==================================================================================

    Args:
        scenario: A preset's name, a file, a dictionary or a ``Scenario``. The default is the preset ``linear``.
        observe: The fields that the observation holds, such as ``["price", "rival_prices"]``. The default is all.
        history: For how many periods the observation holds prices and own sales.
        scaled: Put actions in [-1, 1], and scale observations and rewards, by the price ranges and ``sales_scale``.
        sales_scale: The number of units that counts as 1 when scaling. The default is 1, or for a market in real
            units, the power of ten nearest to its sales.
        price_grid: A number of evenly spaced prices, or the prices themselves.
        choose_report: Give each learner's action two more entries, which scale its report's intercept and slope.
        fixed_market: Keep one market in every episode, not a new draw each time.
        render_mode: ``"ansi"``, ``"rgb_array"`` or ``"human"``.
        max_cycles: PettingZoo's name for ``periods``.
        **overrides: Changes to the scenario, as for ``load_scenario``. ``seed`` also seeds the first reset.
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
        observe: str | Sequence[str] | None = None,
        history: int = 1,
        scaled: bool = False,
        sales_scale: float | None = None,
        price_grid: PriceGrid = None,
        choose_report: bool = False,
        fixed_market: bool = False,
        render_mode: str | None = None,
        max_cycles: int | None = None,
        **overrides: Any,
    ) -> None:
        overrides = scenario_changes(PricingEnv, overrides)
        if max_cycles is not None:
            overrides["periods"] = max_cycles
        options: dict[str, Any] = {
            "observe": observe,
            "history": history,
            "scaled": scaled,
            "sales_scale": sales_scale,
        }
        options |= {
            "price_grid": price_grid,
            "choose_report": choose_report,
            "fixed_market": fixed_market,
        }
        self._batch = batch = BatchedEnv(
            scenario, 1, ..., render_mode=render_mode, **options, **overrides
        )
        if choose_report and "learner" not in batch.enrolments:
            raise InputError(
                "choose_report: no firm reports to a platform here. Put cdl among the scenario's firms"
            )
        self.scenario, self.render_mode = batch.scenario, render_mode
        self.possible_agents = [f"firm_{firm}" for firm in batch.seats]
        self.agents: list[str] = []
        self._going_on = dict.fromkeys(self.possible_agents, False)
        single, firms = batch.observation_space, len(batch.seats)
        self.action_spaces = {
            name: batch.actions.space(firm) for firm, name in enumerate(self.possible_agents)
        }
        self.observation_spaces = {
            name: Box(single.low, single.high) for name in self.possible_agents
        }
        self.state_space = Box(np.tile(single.low, firms), np.tile(single.high, firms))
        self.np_random = (
            np.random.default_rng()
        )  # for wrappers; the markets have streams of their own

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Vectors], Infos]:
        """Start the seed's market 0, or without a seed the next market. ``options`` may give ``first_price``."""
        vectors, engine = self._batch.reset(seed, options), self._batch.engine
        # For one market, plain floats are several times quicker than arrays.
        market, seats = engine.market, list(enumerate(self.possible_agents))
        ranges = zip(seats, market.min_price[0].tolist(), market.max_price[0].tolist(), strict=True)
        self._ranges = [(firm, (0, firm), name, low, high) for (firm, name), low, high in ranges]
        books = zip(seats, market.cost[0].tolist(), self._batch.profit_units.tolist(), strict=True)
        self._firms = [
            (firm, name, cost, unit, bool(engine.enrolled[firm]))
            for (firm, name), cost, unit in books
        ]
        self._margin_only = not (engine.enforced or self.scenario.market.rule_keys)
        self._asked, self._asked_due = [0.0] * len(seats), 0
        self._reports: dict[int, Report] = {}
        self.np_random = np.random.default_rng([engine.seed, *engine.ids])
        self.agents = list(self.possible_agents)
        observations, _, infos = self._by_agent(engine, vectors)
        return observations, infos

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Vectors], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one period. A bad action raises ``InputError`` and changes nothing."""
        batch, names = self._batch, self.possible_agents
        engine = batch.running()
        prices = engine.prices.copy()
        try:
            for firm, cell, name, low, high in self._ranges:
                price = batch.actions.price(firm, actions[name])
                prices[cell] = low if price < low else high if price > high else price
            complete = len(actions) == len(names)
        except (KeyError, TypeError, IndexError):
            complete = False
        if not complete:
            given = list(actions) if isinstance(actions, Mapping) else type(actions).__name__
            raise InputError(
                f"actions: give a dict with one action for each of {names}, not {given}"
            )
        engine.advance(prices)
        if engine.reports_due:
            engine.close_stage(partial(self._report, actions))
        observations, rewards, infos = self._by_agent(engine, batch.observe(engine))
        if engine.period < engine.periods:
            return observations, rewards, self._going_on.copy(), self._going_on.copy(), infos
        self.agents, (terminated, truncated) = [], batch.ending
        return (
            observations,
            rewards,
            dict.fromkeys(names, terminated),
            dict.fromkeys(names, truncated),
            infos,
        )

    def submit_report(self, agent: str, report: Report) -> None:
        """File a learner's own report for the current stage, in place of the honest one.

        ``alpha`` and ``beta`` are numbers, and ``gamma`` has one entry per firm.
        """
        engine = self._batch.engine
        if (
            agent not in self.possible_agents
            or not engine.learners[self.possible_agents.index(agent)]
        ):
            raise InputError(
                f"{agent!r} cannot report: only a firm that the scenario enrols as a learner can"
            )
        checked(agent, check_report, report, *engine.prices.shape)
        self._reports[self.possible_agents.index(agent)] = report

    def state(self) -> Vectors:
        """All firms' observations, end to end, for a centralised critic.

        Unless they are all told the same, it holds no firm's coming price or experiment.
        """
        return self._batch.observer.read_public(self._batch.engine).flatten()

    def _report(self, actions: Mapping[str, Any], firm: int, honest: Report) -> Report:
        """Return the submitted report, or else the honest one times the factors in the stage's last action."""
        if firm in self._reports:
            return self._reports.pop(firm)
        return distorted(
            honest, self._batch.actions.decode(firm, actions[self.possible_agents[firm]], 1)[1]
        )

    def _by_agent(
        self, engine: Engine, vectors: Vectors
    ) -> tuple[dict[str, Vectors], dict[str, float], Infos]:
        """Each agent's observation, reward and info."""
        prices, sales = engine.prices[0].tolist(), engine.sales_model.sales[0].tolist()
        profits = None if self._margin_only else engine.profit()[0].tolist()
        if engine.period >= self._asked_due:
            self._asked, self._asked_due = (
                engine.recommended()[0].tolist(),
                engine.period + engine.periods_left,
            )
        observations, rewards, infos = {}, {}, {}
        for firm, name, cost, unit, enrolled in self._firms:
            observations[name] = vectors[0, firm].copy()  # a view would expose the rivals' sales
            price, sold = prices[firm], sales[firm]
            profit = (price - cost) * sold if profits is None else profits[firm]
            rewards[name] = profit / unit
            recommended = self._asked[firm] if enrolled else price
            infos[name] = {
                "recommended_price": recommended,
                "price": price,
                "sales": sold,
                "profit": profit,
            }
        return observations, rewards, infos


class TurnBasedEnv(parallel_to_aec_wrapper[str, Vectors, Any]):
    """``PricingEnv`` one firm at a time, with the attributes that PettingZoo's conversion does not pass on."""

    def __getattr__(self, name: str) -> Any:
        if name not in ("np_random", "observation_fields", "scenario", "submit_report"):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self.env, name)

    def step(self, action: Any) -> None:
        """A bad action is refused at its own turn, not at the end of the round when it can no longer be changed."""
        name = self.agent_selection
        if not (self.terminations[name] or self.truncations[name]):
            self.unwrapped._batch.actions.price(self.possible_agents.index(name), action)
        super().step(
            copy.copy(action)
        )  # it is kept until the round ends, and the caller may reuse its array


parallel_env = PricingEnv


def env(scenario: ScenarioLike | None = None, **options: Any) -> AECEnv[str, Vectors, Any]:
    """The turn-based form of ``parallel_env``. A firm does not see prices posted earlier in the same period."""
    return OrderEnforcingWrapper(TurnBasedEnv(PricingEnv(scenario, **options)))
