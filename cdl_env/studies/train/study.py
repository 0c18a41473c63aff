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
from ...harness.shards import discard_shards
from ...harness.statistics import Estimate, ratio_interval, ratio_moments
from ...harness.study import Study
from ...policies.functions import Labelled
from ...policies.stored import RECORD, SavedPolicy, write_policy
from ...report.page import Page
from ...scenario import Firm, Scenario
from ...support.progress import ProgressBar
from ...support.storage import FORMAT_VERSION, read_json, write_json
from ..run.study import FirmResult, RunResult
from ..tournament.study import Standing, TournamentResult
from .plan import Plan, SuitePlan
from .rehearsal import rehearse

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


def train_study(study: Study, plan: Plan, score: Callable[[Any], Any]) -> TrainResult:
    """Train into the study's folder, unless it already holds the policy.

    Args:
        score: Runs a scenario; or for a suite, plays a field's tournament.
    """
    folder = study.out
    assert folder is not None
    if isinstance(plan, SuitePlan):
        study.begin("train", plan.settings(), plan.suite.settings, plan.rivals, _kept)
    else:
        study.begin("train", plan.settings(), [plan.scenario], keeps=_kept)
    rehearse(study, plan)
    try:
        curve, reused = (kept, 1.0) if (kept := _finished_curve(folder)) else _train(plan, folder, study.progress)
    except InputError:
        if not _kept(folder):  # a rehearsal alone should not keep the corrected command out
            discard_shards(folder)
        raise
    study.reuse.count_other("the training", reused)
    (folder / _CHECKPOINT).unlink(missing_ok=True)

    policy = Firm("sb3", path=str(folder))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)
        if isinstance(plan, SuitePlan):
            ranked = score([Labelled(policy, plan.algo), *plan.rivals])
            summary, tables = ranked.summary, ranked.tables
        else:
            summary, tables = _beside_cdl(plan, policy, score)
    summary = summary | {"algo": plan.algo, "steps": plan.training_periods * plan.rows}
    summary["warnings"] = summary["warnings"] + plan.warnings()
    return TrainResult.of(study.finish(summary, tables | {"learning_curve": pa.Table.from_pylist(curve)}))


def _beside_cdl(
    plan: Plan, policy: Firm, run: Callable[[Scenario], RunResult]
) -> tuple[dict[str, Any], dict[str, pa.Table]]:
    """The summary and tables of a run with the policy, and the scores with ``cdl`` in its place."""
    platform = {"mechanism": "cdl"} if plan.scenario.platform.mechanism == "none" else {}
    trained, compliant = run(plan.seating(policy)), run(plan.seating(Firm("cdl"), **platform))
    firms = trained.summary["firms"]
    for seat in plan.seats:  # results do not depend on where the folder is
        firms[seat] |= {"options": {"path": "."}, "label": plan.algo}
    summary = trained.summary | {
        "seats": plan.seats,
        "independent": plan.independent,
        "cdl_firms": compliant.summary["firms"],
        "cdl_consumer_surplus_change": compliant.summary["consumer_surplus_change"],
        "gain_over_cdl": [{"firm": seat} | _gain(trained, compliant, seat).to_dict() for seat in plan.seats],
    }
    labels = pa.array([firm["label"] for firm in firms])
    tables = trained.tables | {
        name: rows.set_column(rows.column_names.index("agent"), "agent", labels.take(rows["firm"]))
        for name, rows in trained.tables.items()
        if "agent" in rows.column_names
    }
    return summary, tables


def _train(plan: Plan, folder: Path, progress: bool) -> tuple[list[dict[str, Any]], float]:
    """The learning curve, and the share of the training that a checkpoint held."""
    from .trainer import Trainer

    bar = ProgressBar("Training", 1.0, progress)
    with own_randomness(), one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)
        trainer = Trainer(plan, folder / _CHECKPOINT)
        resumed = trainer.done
        try:
            trainer.run(bar.show)
        finally:
            bar.close()
    write_json(folder / _CURVE, {"format_version": FORMAT_VERSION, "points": trainer.curve})
    write_policy(folder, trainer.setup, trainer.models)
    return trainer.curve, resumed


def _kept(folder: Path) -> list[Path]:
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
