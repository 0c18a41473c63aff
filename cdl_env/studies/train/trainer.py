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

from ...envs.sb3.runtime import random_state, set_random_state
from ...errors import InputError
from ...harness.study import Study
from ...policies.functions import Function
from ...policies.player import ModelPlayer
from ...policies.stored import write_policy
from ...support.storage import FORMAT_VERSION, atomic
from .config import CURVE_POINTS, TrainingConfig
from .environments import ScenarioEnv, SuiteEnv, curve_point
from .learners import Learner

CHECKPOINT_SECONDS = 10.0


@dataclass
class State:
    """The contents of a checkpoint. It is written between episodes, so it needs no market and no rival."""

    learners: list[Learner]
    periods: int = 0
    curve: list[dict[str, Any]] = field(default_factory=list)
    random: Any = None


class Trainer:
    """Trains the policies side by side in the same markets. It uses the global random generators."""

    def __init__(self, config: TrainingConfig, checkpoint: Path, study: Study) -> None:
        self._config, self._checkpoint, self._study = config, checkpoint, study
        self._env = SuiteEnv(config) if config.suite else ScenarioEnv(config)
        seats = range(len(config.seats))
        self._groups = (
            [slice(row, row + 1) for row in seats] if config.independent else [slice(None)]
        )
        learners = [
            Learner.of(model, config.training_periods * config.rows) for model in self._new_models()
        ]
        self.state = (self._resumed() if study.resumes else None) or State(learners)

    def _new_models(self) -> list[Any]:
        """Build the models as they are before training. This reseeds the global random generators."""
        config, models = self._config, []
        for index, (algorithm, group) in enumerate(
            zip(config.algorithms, self._groups, strict=True)
        ):
            seed = int(np.random.SeedSequence([config.scenario.seed, index]).generate_state(1)[0])
            models.append(
                algorithm.build(self._env.spaces(config.seats[group][0]), config.rows, seed)
            )
        return models

    @property
    def _models(self) -> list[Any]:
        return [learner.model for learner in self.state.learners]

    def write(self, folder: Path, trained: bool = True) -> None:
        """Save the policies as they are, or as they were before training."""
        steps, models = (
            (self.state.periods * self._config.rows, self._models)
            if trained
            else (0, self._new_models())
        )
        write_policy(folder, self._env.setup(steps), models)

    def run(self, progress: Callable[[float], None]) -> None:
        """Train to the end, telling ``progress`` the fraction done."""
        config, state, saved = self._config, self.state, time.monotonic()
        if not state.curve:
            self._evaluate()
        while state.periods < config.training_periods:
            self._episode(progress)
            if (
                time.monotonic() - saved >= CHECKPOINT_SECONDS
                or state.periods == config.training_periods
            ):
                self._save()
                saved = time.monotonic()

    def _episode(self, progress: Callable[[float], None]) -> None:
        state, length, total = (
            self.state,
            self._config.episode_periods,
            self._config.training_periods,
        )
        pairs = list(zip(state.learners, self._groups, strict=True))
        vectors = self._env.reset(state.periods // length)
        starts = np.ones(vectors.shape[:2], bool)
        for period in range(min(length, total - state.periods)):
            try:
                actions = []
                for learner, group in pairs:
                    chosen = learner.act(_rows(vectors[:, group]), starts[:, group].ravel())
                    actions += list(
                        chosen.reshape(len(vectors), -1, *chosen.shape[1:]).swapaxes(0, 1)
                    )
                vectors, rewards, starts = self._env.step(actions)
                for learner, group in pairs:
                    earned, ended = (
                        rewards[:, group].astype(np.float32).ravel(),
                        starts[:, group].ravel(),
                    )
                    learner.learn(_rows(vectors[:, group]), earned, period == length - 1, ended)
            except ValueError:
                self._check_finite()
                raise
            state.periods += 1
            if state.periods * CURVE_POINTS % total < CURVE_POINTS:
                self._evaluate()
            progress(state.periods / total)

    def _check_finite(self) -> None:
        if not all(
            weights.isfinite().all()
            for model in self._models
            for weights in model.policy.parameters()
        ):
            raise InputError(
                "hyperparameters.learning_rate: training diverged. Lower it, and use a new folder"
            )

    def _evaluate(self) -> None:
        """Add a point to the curve: one episode without exploration, always in the same unseen markets."""
        self._check_finite()
        config, steps = self._config, self.state.periods * self._config.rows
        setup, players = self._env.setup(steps), [ModelPlayer(model) for model in self._models]
        scores = self._env.score(
            lambda row: Function(players[row if config.independent else 0], setup)
        )
        for metric, values in scores.items():
            for row, seat in enumerate(config.seats):
                self.state.curve.append(
                    {"metric": metric, "steps": steps, "firm": seat} | curve_point(values[:, row])
                )

    def _save(self) -> None:
        self.state.random = random_state()
        assert self._study.folder is not None
        self._study.folder.before_writing()
        with atomic(self._checkpoint) as path, path.open("wb") as file:
            pickle.dump(_versions(), file)
            cloudpickle.dump(self.state, file)

    def _resumed(self) -> State | None:
        """Load the checkpoint. If it is missing, damaged or from other libraries, training starts again."""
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
    return {"format_version": FORMAT_VERSION} | {
        name: metadata.version(name) for name in ("stable-baselines3", "torch")
    }
