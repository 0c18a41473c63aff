"""The training study: train, save the policy, and score it beside CDL."""

import warnings
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...envs.sb3.policy import SavedPolicy, write_policy
from ...envs.sb3.runtime import one_thread, own_randomness
from ...errors import InputError, MarketWarning
from ...harness.statistics import Estimate, ratio_interval, ratio_moments
from ...harness.study import Study
from ...report.page import Page
from ...scenario import Firm, Scenario
from ...support.progress import ProgressBar
from ...support.storage import FORMAT_VERSION, read_json, write_json
from ..run.study import FirmResult, RunResult
from .plan import Plan

_CHECKPOINT = "checkpoint.pkl"
_CURVE = "curve.json"


class TrainResult(RunResult):
    """The results of ``cdl train``: those of a run with the trained policy, and the table ``learning_curve``."""

    @cached_property
    def cdl_firms(self) -> list[FirmResult]:
        """Each seat's results with ``cdl`` in the trained seats, on the same markets and shocks."""
        return RunResult(self.kind, {}, {"firms": self.summary["cdl_firms"]}, {}, {}).firms

    def _page(self) -> Page:
        from .page import build

        return build(self)


def train_study(study: Study, plan: Plan, run: Callable[[Scenario], RunResult]) -> TrainResult:
    """Train into the study's folder, unless it already holds the policy. ``run`` scores a scenario."""
    folder = study.out
    assert folder is not None
    study.begin("train", plan.settings(), [plan.scenario])
    curve = _finished_curve(folder) or _train(plan, folder, study.progress)
    (folder / _CHECKPOINT).unlink(missing_ok=True)

    mechanism = plan.scenario.platform.mechanism
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)
        trained = run(plan.seating(Firm("sb3", path=str(folder))))
        compliant = run(plan.seating(Firm("cdl"), mechanism="cdl" if mechanism == "none" else mechanism))
    firms = trained.summary["firms"]
    for seat in plan.seats:  # results do not depend on where the folder is
        firms[seat] |= {"options": {"path": "."}, "label": plan.algo}
    summary = trained.summary | {
        "algo": plan.algo,
        "steps": plan.training_periods * plan.rows,
        "seats": plan.seats,
        "independent": plan.independent,
        "cdl_firms": compliant.summary["firms"],
        "gain_over_cdl": [{"firm": seat} | _gain(trained, compliant, seat).to_dict() for seat in plan.seats],
    }
    labels = pa.array([firm["label"] for firm in firms])
    tables = {
        name: rows.set_column(rows.column_names.index("agent"), "agent", labels.take(rows["firm"]))
        for name, rows in trained.tables.items()
    }
    return TrainResult.of(study.finish(summary, tables | {"learning_curve": pa.Table.from_pylist(curve)}))


def _train(plan: Plan, folder: Path, progress: bool) -> list[dict[str, Any]]:
    from .trainer import Trainer

    bar = ProgressBar("Training", 1.0, progress)
    with own_randomness(), one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)
        trainer = Trainer(plan, folder / _CHECKPOINT)
        try:
            trainer.run(bar.show)
        finally:
            bar.close()
    write_json(folder / _CURVE, {"format_version": FORMAT_VERSION, "points": trainer.curve})
    write_policy(folder, trainer.arena, trainer.models, trainer.pretraining_periods)
    return trainer.curve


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
