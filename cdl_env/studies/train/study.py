"""The training study: train, save the policy, and score it beside CDL or in a tournament."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ...envs.rewards import of_owners
from ...envs.sb3.runtime import one_thread, own_randomness
from ...errors import InputError, MarketWarning
from ...harness.statistics import Estimate, ratio_interval, ratio_moments
from ...harness.study import Study
from ...policies.stored import RECORD, SavedPolicy
from ...report.results import record
from ...scenario import Firm
from ...simulation.draws import draw_markets
from ...simulation.scores import ProfitGain
from ...support.arrays import Floats
from ...support.progress import ProgressBar, report_progress
from ...support.storage import FORMAT_VERSION, read_json, write_json
from ..run.api import run
from ..run.study import FirmResult, RunResult
from ..tournament.api import tournament
from ..tournament.study import Standing
from .config import TrainingConfig
from .page import build

_CHECKPOINT = "checkpoint.pkl"
_CURVE = "curve.json"
_UNTRAINED = "untrained"


class TrainResult(RunResult):
    """The results of ``cdl train``, with the table ``learning_curve``.

    On a scenario they are those of a run with the trained policy. Across a suite they are those of
    a tournament between it and its rivals. With ``seeds``, every interval is over the seeds.

    Examples:
        >>> import cdl_env
        >>> small = {"num_markets": 2, "markets": 2, "periods": 8, "workers": 1, "report": False}
        >>> result = cdl_env.train("linear", out="policy", algo="a2c", steps=16, **small)
        >>> result.tables["learning_curve"].column_names[:3]
        ['metric', 'steps', 'firm']
    """

    @cached_property
    def firms(self) -> list[FirmResult]:
        """On a scenario, each seat's results, in seat order."""
        return self._records(FirmResult, "firms")

    @cached_property
    def cdl_firms(self) -> list[FirmResult]:
        """The same with ``cdl`` in the trained seats, in the same markets."""
        return self._records(FirmResult, "cdl_firms")

    @cached_property
    def leaderboard(self) -> list[Standing]:
        """Across a suite, the standings of the policy and its rivals."""
        return self._records(Standing, "leaderboard")

    def _records(self, kind: type, key: str) -> list[Any]:
        if key not in self.summary:
            raise AttributeError(key)  # `Results` then lists the keys that there are
        return [record(kind, entry) for entry in self.summary[key]]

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


def train_study(study: Study, config: TrainingConfig) -> TrainResult:
    """Train into the study's folder, unless it holds the policy already, and score the policy."""
    folder = study.out
    assert folder is not None
    begin(study, config, config.settings(), training_files)
    study.workers.close()
    curve = _finished_curve(config, folder) if study.resumes else None
    reused = 1.0
    if not curve:
        curve, reused = _train(config, study, folder)
    study.reused_work = "the training", reused
    (folder / _CHECKPOINT).unlink(missing_ok=True)

    where = {name: getattr(study.execution, name) for name in ("workers", "scheduler", "progress")}
    score = _score_suite if config.suite else _score_scenario
    with warnings.catch_warnings(action="ignore", category=MarketWarning):
        summary, tables = score(config, folder, **where)
    summary = summary | {"algo": config.algo, "steps": config.training_periods * config.rows}
    of_scoring = [text.replace(str(folder), "DIR") for text in summary["warnings"]]
    summary["warnings"] = of_scoring + config.warnings()
    tables = tables | {"learning_curve": pa.Table.from_pylist(curve)}
    return TrainResult.of(study.finish(summary, tables))


def _score_suite(
    config: TrainingConfig, folder: Path, **where: Any
) -> tuple[dict[str, Any], dict[str, pa.Table]]:
    """Play a tournament between the policy and its rivals."""
    field = [*config.policies(str(folder)), *config.rivals]
    ranked = tournament(field, **config.suite_source, **where)
    return ranked.summary, ranked.tables


def _score_scenario(
    config: TrainingConfig, folder: Path, **where: Any
) -> tuple[dict[str, Any], dict[str, pa.Table]]:
    """Run the scenario with the policy, with ``cdl`` in its place, and in self-play untrained."""

    def run_policy(path: str) -> RunResult:
        result = run(config.scenario_with(config.policies(str(folder / path))), **where)
        for seat in config.seats:  # results do not depend on where the folder is
            result.summary["firms"][seat]["options"] = {"path": path}
        return result

    trained = run_policy(".")
    platform = {"mechanism": "cdl"} if config.scenario.platform.mechanism == "none" else {}
    compliant = run(config.scenario_with([Firm("cdl")], **platform), **where)
    market = draw_markets(config.scenario, np.zeros(1, np.int64))
    baseline = of_owners(market, _by_market(compliant, "profit"))
    gain = of_owners(market, _by_market(trained, "profit")) - baseline
    summary = trained.summary | {
        "seats": config.seats,
        "independent": config.independent,
        "cdl_firms": compliant.summary["firms"],
        "cdl_consumer_surplus_change": compliant.summary["consumer_surplus_change"],
        "gain_over_cdl": [
            {"firm": seat} | _ratio(gain[:, seat], baseline[:, seat]) for seat in config.seats
        ],
    }
    if config.self_play:
        untrained = run_policy(_UNTRAINED)
        summary["profit_gain"] = _profit_gain(trained)
        summary["untrained_profit_gain"] = _profit_gain(untrained)
        summary["untrained_firms"] = untrained.summary["firms"]
    return summary, trained.tables


def _train(
    config: TrainingConfig, study: Study, folder: Path
) -> tuple[list[dict[str, Any]], float]:
    """Train and save the policy. Return its curve, and the share that a checkpoint held."""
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
    policies = [folder, folder / _UNTRAINED] if config.self_play else [folder]
    try:
        for policy in policies:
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
    return _ratio(*ProfitGain.of(profit, nash, monopoly))


def _by_market(result: RunResult, metric: str) -> Floats:
    """A metric as ``[markets, firms]``, with NaN where it is null."""
    return result.tables["markets"][metric].to_numpy().reshape(-1, len(result.firms))


def _ratio(numerator: Floats, denominator: Floats) -> dict[str, Any]:
    """The ratio of two means, paired by market."""
    return Estimate.from_bounds(ratio_interval(ratio_moments(numerator, denominator))).to_dict()
