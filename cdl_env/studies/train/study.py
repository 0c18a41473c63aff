"""The training study: train, save the policy, and score it beside CDL or in a tournament."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...envs.sb3.runtime import one_thread, own_randomness
from ...errors import InputError, MarketWarning
from ...harness.statistics import Estimate, ratio_interval, ratio_moments
from ...harness.study import Study
from ...policies.stored import RECORD, SavedPolicy, write_policy
from ...report.page import Page
from ...scenario import Firm, Scenario
from ...support.progress import ProgressBar
from ...support.storage import FORMAT_VERSION, read_json, write_json
from ..run.study import FirmResult, RunResult
from ..tournament.study import Standing, TournamentResult
from .config import SuiteConfig, TrainingConfig

_CHECKPOINT = "checkpoint.pkl"
_CURVE = "curve.json"


class TrainResult(RunResult):
    """The results of ``cdl train``, with the table ``learning_curve``.

    On a scenario they are those of a run with the trained policy. Across a suite they are those of a tournament
    between it and its rivals.
    """

    @cached_property
    def firms(self) -> list[FirmResult]:
        """Each seat's results, in seat order."""
        return self._seats("firms")

    @cached_property
    def cdl_firms(self) -> list[FirmResult]:
        """Each seat's results with ``cdl`` in the trained seats, on the same markets and shocks."""
        return self._seats("cdl_firms")

    @cached_property
    def leaderboard(self) -> list[Standing]:
        """Across a suite, the standings of the policy and its rivals."""
        if "suite" not in self.summary:
            raise AttributeError("a policy trained on one scenario has no leaderboard. Read firms and cdl_firms")
        return TournamentResult.of(self).leaderboard

    def _seats(self, key: str) -> list[FirmResult]:
        if key not in self.summary:
            raise AttributeError(f"a policy trained across a suite has no {key}. Read leaderboard")
        return RunResult(self.kind, {}, {"firms": self.summary[key]}, {}, {}).firms

    def _page(self) -> Page:
        from .page import build

        return build(self)


def train_study(study: Study, config: TrainingConfig, score: Callable[[Any], Any]) -> TrainResult:
    """Train into the study's folder, unless it already holds the policy.

    Args:
        score: Runs a scenario. For a suite, it plays a tournament among a list of agents.
    """
    folder = study.out
    assert folder is not None
    if isinstance(config, SuiteConfig):
        study.begin("train", config.settings(), config.suite.settings, config.rivals, _training_files)
    else:
        study.begin("train", config.settings(), [config.scenario], keeps=_training_files)
    study.workers.check(config)  # refuse now any rival that the workers could not be sent for the scoring
    study.workers.close()
    finished = _finished_curve(folder) if study.resumes else None
    curve, reused = (finished, 1.0) if finished else _train(config, study, folder)
    study.count_reused("the training", reused)
    (folder / _CHECKPOINT).unlink(missing_ok=True)

    policy = Firm("sb3", path=str(folder), label=config.algo)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)
        if isinstance(config, SuiteConfig):
            ranked = score([policy, *config.rivals])
            summary, tables = ranked.summary, ranked.tables
        else:
            summary, tables = _beside_cdl(config, policy, score)
    summary = summary | {"algo": config.algo, "steps": config.training_periods * config.rows}
    summary["warnings"] = [text.replace(str(folder), "DIR") for text in summary["warnings"]] + config.warnings()
    return TrainResult.of(study.finish(summary, tables | {"learning_curve": pa.Table.from_pylist(curve)}))


def _beside_cdl(
    config: TrainingConfig, policy: Firm, run: Callable[[Scenario], RunResult]
) -> tuple[dict[str, Any], dict[str, pa.Table]]:
    """Run the scenario with the policy and again with ``cdl`` in its place, and return the summary and tables."""
    platform = {"mechanism": "cdl"} if config.scenario.platform.mechanism == "none" else {}
    trained, compliant = run(config.scenario_with(policy)), run(config.scenario_with(Firm("cdl"), **platform))
    firms = trained.summary["firms"]
    for seat in config.seats:  # results do not depend on where the folder is
        firms[seat] |= {"options": {"path": "."}}
    summary = trained.summary | {
        "seats": config.seats,
        "independent": config.independent,
        "cdl_firms": compliant.summary["firms"],
        "cdl_consumer_surplus_change": compliant.summary["consumer_surplus_change"],
        "gain_over_cdl": [{"firm": seat} | _gain(trained, compliant, seat).to_dict() for seat in config.seats],
    }
    return summary, trained.tables


def _train(config: TrainingConfig, study: Study, folder: Path) -> tuple[list[dict[str, Any]], float]:
    """Train and save the policy. Return the learning curve, and the share of the training that a checkpoint held."""
    from .trainer import Trainer

    bar = ProgressBar("Training", 1.0, study.progress)
    with own_randomness(), one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)
        trainer = Trainer(config, folder / _CHECKPOINT, study)
        resumed = trainer.done
        try:
            trainer.run(bar.show)
        finally:
            bar.close()
    write_json(folder / _CURVE, {"format_version": FORMAT_VERSION, "points": trainer.curve})
    write_policy(folder, trainer.setup, trainer.models)
    return trainer.curve, resumed


def _training_files(folder: Path) -> list[Path]:
    """The files that training has written."""
    files = [folder / name for name in (RECORD, _CURVE, _CHECKPOINT)]
    with suppress(InputError):
        files += SavedPolicy.read(folder).files(folder)
    return [file for file in files if file.exists()]


def _finished_curve(folder: Path) -> list[dict[str, Any]] | None:
    """The stored learning curve, if training has finished and none of its files is damaged."""
    try:
        saved = SavedPolicy.read(folder)
        for index in range(len(saved.archives)):
            saved.contents(folder, index)
        return read_json(folder / _CURVE).get("points")
    except InputError:
        return None


def _gain(trained: RunResult, compliant: RunResult, seat: int) -> Estimate:
    """The seat's relative gain in profit over ``cdl`` in the same seat, paired by market."""
    firms = len(trained.firms)
    ours, theirs = (run.tables["markets"]["profit"].to_numpy()[seat::firms] for run in (trained, compliant))
    return Estimate.from_bounds(ratio_interval(ratio_moments(ours - theirs, theirs)))
