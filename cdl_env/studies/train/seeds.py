"""Training once for each of several seeds, with intervals over the seeds.

Each seed is a whole ``cdl train`` of its own. A worker runs it in a temporary folder and sends the
files back, so a cluster needs no shared disk. They end up in the subfolder ``seed_K``.
"""

import re
import threading
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa

from ...errors import MarketWarning
from ...harness.execution import Execution
from ...harness.jobs import Arrays, Job
from ...harness.results import Stored, read_results, result_files
from ...harness.statistics import Estimate
from ...harness.study import Study
from ...scenario import Firm, Scenario
from ...support.arrays import Ints
from ...support.storage import MANIFEST, atomic, read_json
from .config import TrainingConfig
from .environments import curve_point
from .study import TrainResult, begin, train_study, training_files

# PyTorch's random generator is global, and a Dask worker may run several tasks in one process.
_ONE_AT_A_TIME = threading.Lock()
_SUITE_KEYS = (
    "suite",
    "markets",
    "periods",
    "seed",
    "settings",
    "rank_by",
    "algo",
    "steps",
    "warnings",
)


def policies_by_seed(folder: Path) -> list[Firm]:
    """The agent of each seed of a ``cdl train --seeds`` folder; ``[]`` for any other folder."""
    manifest = read_json(folder / MANIFEST) if (folder / MANIFEST).is_file() else {}
    if manifest.get("kind") != "train" or "seeds" not in manifest.get("settings", {}):
        return []
    return [
        Firm("sb3", path=str(folder / f"seed_{seed}"))
        for seed in read_results(folder).summary["seeds"]
    ]


def seeds_study(study: Study, trainings: dict[int, TrainingConfig]) -> TrainResult:
    """Train and score each seed on the workers, and pool the results."""
    assert study.out is not None
    seeds = list(trainings)
    first = trainings[seeds[0]]
    begin(study, first, first.settings(f"seed_{seeds[0]}") | {"seeds": seeds}, _seed_files)
    periods, _ = first.periods_played()
    seconds = 5 + 1e-3 * periods  # a rough cost, for sharing out the work
    jobs = [
        Job(_train_seed, each.scenario, {"config": each}, range(1), 1, seconds)
        for each in trainings.values()
    ]
    folders = [study.out / f"seed_{seed}" for seed in seeds]
    for folder, files in zip(folders, study.map(jobs, "Training"), strict=True):
        for name, contents in files.items():
            with atomic(folder / name) as path:
                path.write_bytes(contents.tobytes())
    results = [read_results(folder) for folder in folders]
    summary = _summary(results, first) | {"seeds": seeds}
    return TrainResult.of(study.finish(summary, _tables(results, seeds, first)))


def _train_seed(scenario: Scenario, ids: Ints, config: TrainingConfig) -> Arrays:
    """The files of one seed's folder, as arrays of bytes. The pooled results repeat warnings."""
    with (
        _ONE_AT_A_TIME,
        TemporaryDirectory() as name,
        warnings.catch_warnings(action="ignore", category=MarketWarning),
    ):
        folder = Path(name)
        with Study(Execution(out=folder, workers=1)) as study:
            train_study(study, config)
        files = [file for file in folder.rglob("[!.]*") if file.is_file()]
        return {
            file.relative_to(folder).as_posix(): np.frombuffer(file.read_bytes(), np.uint8)
            for file in files
        }


def _seed_files(folder: Path) -> list[Path]:
    """The files that a study has written in the seeds' folders."""
    files = []
    for seed in folder.glob("seed_*/"):
        files += [*result_files(seed), *training_files(seed)]
        files += [seed / MANIFEST, seed / "scenario.toml"]
    return files


def _summary(results: Sequence[Stored], config: TrainingConfig) -> dict[str, Any]:
    summaries = [each.summary for each in results]
    if "suite" in summaries[0]:
        pooled = _pooled([{key: each[key] for key in _SUITE_KEYS} for each in summaries], config)
        pooled["leaderboard"] = _leaderboard(summaries, config)
    else:
        pooled = _pooled(summaries, config)
    # Seeds tend to repeat a warning with other numbers. The first of each kind stands for the rest.
    kinds: dict[str, str] = {}
    for warning in pooled["warnings"]:
        kinds.setdefault(re.sub(r"[-+\d.,]+", "", warning), warning)
    return pooled | {"warnings": list(kinds.values())}


def _leaderboard(
    summaries: Sequence[dict[str, Any]], config: TrainingConfig
) -> list[dict[str, Any]]:
    """Pool the seeds' leaderboards, and rank the agents anew by their mean ranks."""
    by_agent: dict[str, list[Any]] = {}
    for summary in summaries:
        for line in summary["leaderboard"]:
            by_agent.setdefault(line["agent"], []).append(line)
    ranked = sorted(by_agent.values(), key=lambda lines: np.mean([line["rank"] for line in lines]))
    leaderboard = [_pooled(lines, config) for lines in ranked]
    in_group: Counter[str] = Counter()
    for rank, line in enumerate(leaderboard, start=1):
        in_group[line["group"]] += 1
        line["rank"] = rank
        line["group_rank"] = in_group[line["group"]]
    return leaderboard


def _pooled(values: Sequence[Any], config: TrainingConfig, key: str = "") -> Any:
    """Pool the same part of each seed's summary. An estimate becomes one of the seeds' means."""
    first = values[0]
    if key == "events":
        return {name: sum(each.get(name, 0) for each in values) for name in first}
    if key in ("warnings", "tied_with"):
        return list(dict.fromkeys(text for each in values for text in each))
    if isinstance(first, dict) and "ci95" in first:
        means = np.array([each["mean"] for each in values], float)
        return first | Estimate.of(means, config.limits(key)).to_dict()
    if isinstance(first, dict):
        return {
            name: _pooled([each[name] for each in values if name in each], config, name)
            for name in first
        }
    if isinstance(first, list):
        return [_pooled(items, config) for items in zip(*values, strict=True)]
    return first


def _tables(
    results: Sequence[Stored], seeds: Sequence[int], config: TrainingConfig
) -> dict[str, pa.Table]:
    """Stack the seeds' tables with a column ``seed``. Only the learning curve is pooled."""
    tables = {}
    for name in results[0].tables:
        parts = [each.tables[name] for each in results]
        numbered = [
            part.add_column(0, "seed", pa.repeat(seed, len(part)))
            for seed, part in zip(seeds, parts, strict=True)
        ]
        tables[name] = pa.concat_tables(numbered, promote_options="default")
    curve = []
    curves = (each.tables["learning_curve"].to_pylist() for each in results)
    for points in zip(*curves, strict=True):
        means = np.array([point["mean"] for point in points], float)
        curve.append(points[0] | curve_point(means, config.limits(points[0]["metric"])))
    return tables | {"learning_curve": pa.Table.from_pylist(curve)}
