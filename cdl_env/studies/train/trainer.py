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

from ...envs.fields import Vectors
from ...envs.sb3.runtime import random_state, set_random_state
from ...errors import InputError
from ...harness.study import Study
from ...policies.functions import Function
from ...policies.player import ModelPlayer
from ...policies.stored import write_policy
from ...support.arrays import Bools
from ...support.storage import FORMAT_VERSION, atomic
from .config import CURVE_POINTS, TrainingConfig
from .environments import ScenarioEnv, SuiteEnv, curve_point
from .learners import Learner

CHECKPOINT_SECONDS = 10.0


@dataclass
class State:
    """The contents of a checkpoint. It is written between episodes, so it holds no market."""

    learners: list[Learner]
    periods: int = 0
    curve: list[dict[str, Any]] = field(default_factory=list)
    random: Any = None


class Trainer:
    """Trains the policies side by side in the same markets, with the global random generators."""

    def __init__(self, config: TrainingConfig, checkpoint: Path, study: Study) -> None:
        self._config = config
        self._checkpoint = checkpoint
        self._study = study
        self._env = SuiteEnv(config) if config.suite else ScenarioEnv(config)
        # For each policy, its seats among the trained ones.
        self._groups = [slice(None)]
        if config.independent:
            self._groups = [slice(row, row + 1) for row in range(len(config.seats))]
        steps = config.training_periods * config.rows
        learners = [Learner.of(model, steps) for model in self._new_models()]
        resumed = self._resumed() if study.resumes else None
        self.state = resumed or State(learners)

    def write(self, folder: Path, trained: bool = True) -> None:
        """Save the policies as they are, or as they were before training."""
        steps = self.state.periods * self._config.rows if trained else 0
        models = self._models if trained else self._new_models()
        pairs = zip(self._config.algorithms, models, strict=True)
        saved = [algorithm.for_saving(model) for algorithm, model in pairs]
        write_policy(folder, self._env.setup(steps), saved)

    def run(self, progress: Callable[[float], None]) -> None:
        """Train to the end, telling ``progress`` the fraction done."""
        state = self.state
        total = self._config.training_periods
        last_saved = time.monotonic()
        if not state.curve:
            self._evaluate()
        while state.periods < total:
            self._episode(progress)
            if time.monotonic() - last_saved >= CHECKPOINT_SECONDS or state.periods == total:
                self._save()
                last_saved = time.monotonic()

    @property
    def _models(self) -> list[Any]:
        return [learner.model for learner in self.state.learners]

    def _new_models(self) -> list[Any]:
        """Build the models as they are before training. This reseeds the global generators."""
        config = self._config
        models = []
        for index, algorithm in enumerate(config.algorithms):
            (seed,) = np.random.SeedSequence([config.scenario.seed, index]).generate_state(1)
            spaces = self._env.spaces(config.seats[index])
            models.append(algorithm.build(spaces, config.rows, int(seed)))
        return models

    def _episode(self, progress: Callable[[float], None]) -> None:
        state = self.state
        length = self._config.episode_periods
        total = self._config.training_periods
        vectors = self._env.reset(state.periods // length)
        starts = np.ones(vectors.shape[:2], bool)
        for period in range(min(length, total - state.periods)):
            try:
                vectors, starts = self._period(vectors, starts, truncated=period == length - 1)
            except ValueError:
                self._check_finite()
                raise
            state.periods += 1
            passed_a_point = state.periods * CURVE_POINTS % total < CURVE_POINTS
            if passed_a_point:
                self._evaluate()
            progress(state.periods / total)

    def _period(self, vectors: Vectors, starts: Bools, truncated: bool) -> tuple[Vectors, Bools]:
        """Play and learn from one period. Returns the next observations, and who starts anew."""
        pairs = list(zip(self.state.learners, self._groups, strict=True))
        actions: list[Any] = []
        for learner, group in pairs:
            chosen = learner.act(_rows(vectors[:, group]), starts[:, group].ravel())
            by_market = chosen.reshape(len(vectors), -1, *chosen.shape[1:])
            actions.extend(by_market.swapaxes(0, 1))
        vectors, rewards, ended = self._env.step(actions)
        for learner, group in pairs:
            earned = rewards[:, group].astype(np.float32).ravel()
            learner.learn(_rows(vectors[:, group]), earned, truncated, ended[:, group].ravel())
        return vectors, ended

    def _check_finite(self) -> None:
        weights = (each for model in self._models for each in model.policy.parameters())
        if not all(each.isfinite().all() for each in weights):
            raise InputError(
                "hyperparameters.learning_rate: training diverged. Lower it, and use a new folder"
            )

    def _evaluate(self) -> None:
        """Add a point to the curve: an episode without exploration, always in the same markets."""
        self._check_finite()
        config = self._config
        steps = self.state.periods * config.rows
        setup = self._env.setup(steps)
        players = [ModelPlayer(model) for model in self._models]
        if not config.independent:
            players *= len(config.seats)
        scores = self._env.score(lambda row: Function(players[row], setup))
        for metric, values in scores.items():
            for row, seat in enumerate(config.seats):
                point = curve_point(values[:, row], config.limits(metric))
                self.state.curve.append({"metric": metric, "steps": steps, "firm": seat} | point)

    def _save(self) -> None:
        self.state.random = random_state()
        assert self._study.folder is not None
        self._study.folder.before_writing()
        with atomic(self._checkpoint) as path, path.open("wb") as file:
            pickle.dump(_versions(), file)
            cloudpickle.dump(self.state, file)

    def _resumed(self) -> State | None:
        """Load the checkpoint, unless it is missing, damaged or from other libraries."""
        try:
            with self._checkpoint.open("rb") as file:
                state = pickle.load(file) if pickle.load(file) == _versions() else None
        except Exception:  # a damaged pickle, or one whose classes have moved, can raise anything
            return None
        if state is not None:
            set_random_state(state.random)
        return state


def _rows(vectors: Any) -> Any:
    return vectors.reshape(-1, vectors.shape[-1])


def _versions() -> dict[str, Any]:
    libraries = {name: metadata.version(name) for name in ("stable-baselines3", "torch")}
    return {"format_version": FORMAT_VERSION} | libraries
