"""The training loop, with its learning curve and checkpoints."""

import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from ...envs.sb3.algorithms import build_model
from ...envs.sb3.policy import Setup
from ...envs.sb3.runtime import random_state, set_random_state
from ...envs.sb3.seated import PolicyAgent
from ...errors import InputError
from ...harness.statistics import Estimate
from ...plugins.agents import build_agents
from ...scenario.schema import MAX_MARKETS
from ...simulation.play import simulate
from ...support.arrays import Floats
from ...support.storage import FORMAT_VERSION, atomic
from .learners import Learner
from .plan import Plan

CHECKPOINT_SECONDS = 10.0
_CURVE_POINTS = 20
_CURVE_METRICS = ("profit", "revenue_loss", "mean_price")
_CURVE_MARKETS = MAX_MARKETS + np.arange(64)  # no run has markets with these numbers
_PROBE_PERIODS = 8


@dataclass
class _State:
    """All that a checkpoint keeps. It is taken between episodes, so no market or rival is part of it."""

    learners: list[Learner]
    periods: int = 0
    curve: list[dict[str, Any]] = field(default_factory=list)
    random: Any = None


class Trainer:
    """Trains a plan's policies side by side in the same markets. It uses the global random generators."""

    def __init__(self, plan: Plan, checkpoint: Path) -> None:
        self._plan, self._checkpoint = plan, checkpoint
        sales_scale, self._mean_profit, self._profit_spread = _probe(plan)
        self.arena = arena = plan.arena(sales_scale)
        seats = range(len(plan.seats))
        self._groups = [slice(row, row + 1) for row in seats] if plan.independent else [slice(None)]
        learners = []
        for index, group in enumerate(self._groups):
            spaces = arena.observation_space, arena.actions.space(plan.seats[group][0])
            seed = int(np.random.SeedSequence([plan.scenario.seed, index]).generate_state(1)[0])
            model = build_model(plan.algo, plan.hyperparameters, plan.discount, spaces, plan.rows, seed)
            learners.append(Learner.of(model, plan.training_periods * plan.rows))
        self._state = self._resumed() or _State(learners)

    @property
    def models(self) -> list[Any]:
        """One Stable-Baselines3 model, or one for each seat."""
        return [learner.model for learner in self._state.learners]

    @property
    def curve(self) -> list[dict[str, Any]]:
        """The rows of the learning curve so far."""
        return self._state.curve

    @property
    def pretraining_periods(self) -> int:
        """The periods that each policy has drawn on, the probe's included."""
        return (self._state.periods + _PROBE_PERIODS) * self._plan.rows

    def run(self, progress: Callable[[float], None]) -> None:
        """Train to the end, telling ``progress`` the fraction done."""
        plan, state, saved = self._plan, self._state, time.monotonic()
        self.arena.episodes.skip(plan.training_seed, 1 + state.periods // plan.episode_periods)
        if not state.curve:
            self._evaluate()
        while state.periods < plan.training_periods:
            self._episode(progress)
            if time.monotonic() - saved >= CHECKPOINT_SECONDS or state.periods == plan.training_periods:
                self._save()
                saved = time.monotonic()

    def _episode(self, progress: Callable[[float], None]) -> None:
        arena, state, total = self.arena, self._state, self._plan.training_periods
        teams = list(zip(state.learners, self._groups, strict=True))
        vectors = arena.reset()
        for period in range(min(self._plan.episode_periods, total - state.periods)):
            try:
                actions = [learner.act(_rows(vectors[:, group]), period == 0) for learner, group in teams]
                by_seat = np.concatenate(
                    [chosen.reshape(arena.markets, -1, *chosen.shape[1:]) for chosen in actions], 1
                )
                vectors, rewards = arena.step(list(by_seat.swapaxes(0, 1)))
                # Episodes never terminate, so this changes no best policy; it keeps values near 0 for any discount.
                rewards = (rewards * arena.profit_units - self._mean_profit) / self._profit_spread
                for learner, group in teams:
                    learner.learn(_rows(vectors[:, group]), rewards[:, group].astype(np.float32).ravel(), arena.over)
            except ValueError:
                self._check_finite()
                raise
            state.periods += 1
            if state.periods * _CURVE_POINTS % total < _CURVE_POINTS:
                self._evaluate()
            progress(state.periods / total)

    def _check_finite(self) -> None:
        if not all(weights.isfinite().all() for model in self.models for weights in model.policy.parameters()):
            raise InputError("hyperparameters.learning_rate: training diverged. Lower it, and use a new folder")

    def _evaluate(self) -> None:
        """Add a point to the curve: one episode without exploration, always in the same unseen markets."""
        self._check_finite()
        plan, scenario, models = self._plan, self.arena.scenario, self.models
        agents, setup = build_agents(scenario), Setup.of(self.arena, self.pretraining_periods)
        for row, seat in enumerate(plan.seats):
            agents[seat] = _InTraining(setup, models[row if plan.independent else 0].policy)
        metrics = simulate(scenario, _CURVE_MARKETS, agents=agents).metrics
        for metric in _CURVE_METRICS:
            for seat in plan.seats:
                found = Estimate.of(metrics[metric][:, -1, seat])
                point = {"metric": metric, "steps": self._state.periods * plan.rows, "firm": seat, "mean": found.mean}
                self.curve.append(point | dict(zip(("ci95_low", "ci95_high"), found.ci95, strict=True)))

    def _save(self) -> None:
        self._state.random = random_state()
        with atomic(self._checkpoint) as path, path.open("wb") as file:
            pickle.dump(_stamp(), file)
            cloudpickle.dump(self._state, file)

    def _resumed(self) -> _State | None:
        """The checkpoint, unless it is missing, damaged or from other libraries: then training starts again."""
        try:
            with self._checkpoint.open("rb") as file:
                state = _Unpickler(file).load() if pickle.load(file) == _stamp() else None
        except Exception:  # a damaged pickle can raise anything
            return None
        if state is not None:
            set_random_state(state.random)
        return state


class _Unpickler(pickle.Unpickler):
    """Finds the classes that format version 1 places in ``cdl_env.training``."""

    def find_class(self, module: str, name: str) -> Any:
        return super().find_class(module.replace("cdl_env.training.", f"{__package__}."), name)


class _InTraining(PolicyAgent):
    def __init__(self, setup: Setup, policy: Any) -> None:
        super().__init__(setup)
        self._policy = policy

    def _network(self, trained_seat: int) -> Any:
        return self._policy


def _rows(vectors: Any) -> Any:
    return vectors.reshape(-1, vectors.shape[-1])


def _stamp() -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION} | {
        name: metadata.version(name) for name in ("stable-baselines3", "torch")
    }


def _probe(plan: Plan) -> tuple[float, Floats, Floats]:
    """Post random prices for a few periods, to learn the units from the seats' own sales.

    Returns the root mean square of sales, and the mean and standard deviation of each seat's profit.
    """
    arena, seen = plan.arena(), []
    spaces = [arena.actions.space(seat) for seat in plan.seats]
    for seat, space in zip(plan.seats, spaces, strict=True):
        space.seed(plan.scenario.seed + seat)
    for period in range(_PROBE_PERIODS):
        if period % plan.episode_periods == 0:
            arena.reset(None if period else plan.training_seed)
        arena.step([[space.sample() for _ in range(arena.markets)] for space in spaces])
        seen.append(arena.info())
    sales, profit = (np.concatenate([info[name] for info in seen]) for name in ("sales", "profit"))
    sales_scale = float(np.clip(np.sqrt(np.mean(sales**2)), 1e-15, 1e15)) if sales.any() else 1.0
    spread = profit.std(axis=0)
    return sales_scale, profit.mean(axis=0), np.where(spread > 0, spread, arena.profit_units * sales_scale)
