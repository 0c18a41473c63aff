"""Folders written by earlier releases. Never regenerate them: a new format gets a new one."""

import json
from pathlib import Path
from shutil import copytree

import pytest

import cdl_env
from cdl_env.report.page import estimate
from cdl_env.report.results import build_page

V1 = Path(__file__).parent / "fixtures" / "v1"
TYPES = {
    "run": "RunResult",
    "paper": "PaperResult",
    "deviate": "DeviationResult",
    "tournament": "TournamentResult",
    "collusion": "CollusionResult",
    "train": "TrainResult",
}


@pytest.mark.parametrize("kind", TYPES)
def test_version_1_results_open_whole_without_pickle(kind, monkeypatch):
    expected = getattr(cdl_env, TYPES[kind])
    for name in ("load", "loads"):
        monkeypatch.setattr(
            f"pickle.{name}", lambda *_, **__: pytest.fail("results were unpickled")
        )
    results = cdl_env.load_results(V1 / kind)
    monkeypatch.undo()
    assert type(results) is expected
    assert results.summary == json.loads((V1 / kind / "summary.json").read_text("utf-8"))["summary"]
    assert set(results.tables) == {file.stem for file in (V1 / kind).glob("*.parquet")}
    assert all(table.num_rows for table in results.tables.values())
    assert build_page(results).tables


@pytest.mark.parametrize("kind", ["run", "train"])
def test_a_version_1_scenario_and_policy_play_as_they_did(kind):
    if kind == "train":
        pytest.importorskip("stable_baselines3")
    stored, again = cdl_env.load_results(V1 / kind), cdl_env.run(V1 / kind / "scenario.toml")
    for before, now in zip(stored.firms, again.firms, strict=True):
        assert now.pretraining_periods == before.pretraining_periods
        assert now.profit.mean == pytest.approx(before.profit.mean, rel=1e-4)
        assert now.mean_price.mean == pytest.approx(before.mean_price.mean, rel=1e-4)


def test_a_version_1_folder_gets_a_report(cdl, tmp_path):
    folder = copytree(V1 / "run", tmp_path / "run")
    loss = cdl_env.load_results(folder).firms[0].revenue_loss
    assert cdl("report", folder).status == 0
    assert estimate(loss.to_dict(), ".3%") in (folder / "report.html").read_text("utf-8")
