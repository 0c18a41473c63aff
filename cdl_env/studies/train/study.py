"""The training study: train, save the policy, and score it beside CDL or in a tournament."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...envs.sb3.runtime import one_thread, own_randomness
from ...errors import InputError, MarketWarning
from ...harness.statistics import Estimate, ratio_interval, ratio_moments
from ...harness.study import Study
from ...policies.stored import RECORD, SavedPolicy
from ...scenario import Firm
from ...simulation.metrics import monopoly_gap
from ...support.arrays import Floats
from ...support.progress import ProgressBar, report_progress
from ...support.storage import FORMAT_VERSION, read_json, write_json
from ..run.study import FirmResult, RunResult, run
from ..tournament.api import tournament
from ..tournament.study import Standing, TournamentResult
from .config import TrainingConfig
from .page import build

_CHECKPOINT = "checkpoint.pkl"
_CURVE = "curve.json"
_UNTRAINED = "untrained"


class TrainResult(RunResult):
    """The results of ``cdl train``, with the table ``learning_curve``.

    On a scenario they are those of a run with the trained policy. Across a suite they are those of a tournament
    between it and its rivals. With ``seeds``, every interval is over the seeds.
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
            raise AttributeError(
                "a policy trained on one scenario has no leaderboard. Read firms and cdl_firms"
            )
        return TournamentResult.of(self).leaderboard

    def _seats(self, key: str) -> list[FirmResult]:
        if key not in self.summary:
            raise AttributeError(f"a policy trained across a suite has no {key}. Read leaderboard")
        return RunResult(self.kind, {}, {"firms": self.summary[key]}, {}, {}).firms

    _page = build


def begin(
    study: Study,
    config: TrainingConfig,
    settings: dict[str, Any],
    files: Callable[[Path], Iterable[Path]],
) -> None:
    """Begin a training study, which writes these ``files`` in its folder."""
    times = len(settings.get("seeds", [None]))
    decisions = [
        (firm, times * config.most_decisions()) for firm in config.rivals or config.scenario.firms
    ]
    study.begin("train", settings, config.scenarios, config.rivals, files, decisions)


def train_study(study: Study, config: TrainingConfig, **where: Any) -> TrainResult:
    """Train into the study's folder, unless it holds the policy already. ``where`` says where the scoring runs."""
    folder = study.out
    assert folder is not None
    begin(study, config, config.settings(), training_files)
    study.workers.close()
    finished = _finished_curve(config, folder) if study.resumes else None
    curve, reused = (finished, 1.0) if finished else _train(config, study, folder)
    study.reused_work = "the training", reused
    (folder / _CHECKPOINT).unlink(missing_ok=True)

    with warnings.catch_warnings(action="ignore", category=MarketWarning):
        if config.suite:
            ranked = tournament(
                [*config.policies(str(folder)), *config.rivals], **config.suite_source, **where
            )
            summary, tables = ranked.summary, ranked.tables
        else:
            summary, tables = _score_scenario(config, folder, **where)
    summary = summary | {"algo": config.algo, "steps": config.training_periods * config.rows}
    summary["warnings"] = [
        text.replace(str(folder), "DIR") for text in summary["warnings"]
    ] + config.warnings()
    return TrainResult.of(
        study.finish(summary, tables | {"learning_curve": pa.Table.from_pylist(curve)})
    )


def _score_scenario(
    config: TrainingConfig, folder: Path, **where: Any
) -> tuple[dict[str, Any], dict[str, pa.Table]]:
    """Run the scenario with the policy, with ``cdl`` in its place, and in self-play with the untrained networks."""

    def run_policy(path: str) -> RunResult:
        result = run(config.scenario_with(config.policies(str(folder / path))), **where)
        for seat in config.seats:  # results do not depend on where the folder is
            result.summary["firms"][seat]["options"] = {"path": path}
        return result

    platform = {"mechanism": "cdl"} if config.scenario.platform.mechanism == "none" else {}
    trained, compliant = (
        run_policy("."),
        run(config.scenario_with([Firm("cdl")], **platform), **where),
    )
    ours, theirs = _by_market(trained, "profit"), _by_market(compliant, "profit")
    summary = trained.summary | {
        "seats": config.seats,
        "independent": config.independent,
        "cdl_firms": compliant.summary["firms"],
        "cdl_consumer_surplus_change": compliant.summary["consumer_surplus_change"],
        "gain_over_cdl": [
            {"firm": seat} | _ratio((ours - theirs)[:, seat], theirs[:, seat])
            for seat in config.seats
        ],
    }
    if config.self_play:
        untrained = run_policy(_UNTRAINED)
        summary |= {
            "profit_gain": _profit_gain(trained),
            "untrained_profit_gain": _profit_gain(untrained),
        }
        summary["untrained_firms"] = untrained.summary["firms"]
    return summary, trained.tables


def _train(
    config: TrainingConfig, study: Study, folder: Path
) -> tuple[list[dict[str, Any]], float]:
    """Train and save the policy. Return the learning curve, and the share of the training that a checkpoint held."""
    from .trainer import Trainer

    bar = ProgressBar("Training", 1.0, study.progress)

    def show(done: float) -> None:
        bar.show(done)
        report_progress(done)  # for the bar over all the seeds, if this is one of several

    with (
        own_randomness(),
        one_thread(),
        warnings.catch_warnings(action="ignore", category=MarketWarning),
    ):
        trainer = Trainer(config, folder / _CHECKPOINT, study)
        resumed = trainer.state.periods / config.training_periods
        with closing(bar):
            trainer.run(show)
        if config.self_play:
            trainer.write(folder / _UNTRAINED, trained=False)
    write_json(folder / _CURVE, {"format_version": FORMAT_VERSION, "points": trainer.state.curve})
    trainer.write(folder)
    return trainer.state.curve, resumed


def training_files(folder: Path) -> list[Path]:
    """The files that training has written."""
    files = [folder / _CURVE, folder / _CHECKPOINT]
    for policy in (folder, folder / _UNTRAINED):
        files.append(policy / RECORD)
        with suppress(InputError):
            files += SavedPolicy.read(policy).files(policy)
    return [file for file in files if file.exists()]


def _finished_curve(config: TrainingConfig, folder: Path) -> list[dict[str, Any]] | None:
    """The stored learning curve, if training has finished and none of its files is damaged."""
    try:
        for policy in (folder, folder / _UNTRAINED) if config.self_play else (folder,):
            saved = SavedPolicy.read(policy)
            for index in range(len(saved.archives)):
                saved.contents(policy, index)
        return read_json(folder / _CURVE).get("points")
    except InputError:
        return None


def _profit_gain(result: RunResult) -> dict[str, Any]:
    """The firms' total profit, with Nash at 0 and joint monopoly at 1."""
    profit, nash, monopoly = (
        _by_market(result, name).sum(axis=1)
        for name in ("profit", "nash_profit", "monopoly_profit")
    )
    return _ratio(profit - nash, monopoly_gap(monopoly, nash))


def _by_market(result: RunResult, metric: str) -> Floats:
    """A metric as ``[markets, firms]``, with NaN where it is null."""
    return result.tables["markets"][metric].to_numpy().reshape(-1, len(result.firms))


def _ratio(numerator: Floats, denominator: Floats) -> dict[str, Any]:
    """The ratio of two means, paired by market."""
    return Estimate.from_bounds(ratio_interval(ratio_moments(numerator, denominator))).to_dict()
