"""Folders that cdl-env 0.1.0 left unfinished, or finished. Never regenerate them."""

from pathlib import Path
from shutil import copytree

import pytest

import cdl_env

FIXTURES = Path(__file__).parents[1] / "fixtures"
SMALL = {"markets": 3, "periods": 20, "workers": 1}


def run(price=3.0, **options):
    cell = {"__name__": "notebook", "cdl_env": cdl_env, "PRICE": price}
    exec("class Mine(cdl_env.SimpleAgent):\n    def act(self, seen):\n        return PRICE", cell)
    return cdl_env.run(
        "linear", firms=[cell["Mine"], "rival.py:Rival"], checkpoints=[10], **SMALL, **options
    )


STUDIES = {
    "run": run,
    "deviate": lambda **options: cdl_env.deviate(
        "linear", to="misreport:intercept_scale=1.2", **SMALL, **options
    ),
    "tournament": lambda **options: cdl_env.tournament(
        ["cdl", "fixed"], suite="linear", **SMALL, **options
    ),
    "collusion": lambda **options: cdl_env.collusion(
        markets=2, max_periods=2000, workers=1, **options
    ),
}


@pytest.fixture(autouse=True)
def unfinished(tmp_path, monkeypatch):
    monkeypatch.chdir(copytree(FIXTURES / "v1_unfinished", tmp_path / "copy"))
    monkeypatch.setattr("cdl_env.studies.opening.write_report", lambda results, folder: None)


@pytest.mark.parametrize("kind", STUDIES)
def test_an_unfinished_study_ends_with_the_numbers_of_an_unbroken_one(kind):
    resumed, unbroken = STUDIES[kind](out=kind), STUDIES[kind]()
    for name, column in unbroken.tables["markets"].to_pydict().items():
        assert resumed.tables["markets"][name].to_pylist() == pytest.approx(column), name


def test_its_shards_are_replaced_and_a_change_since_then_is_played():
    stored = set(Path("run/shards").iterdir())
    changed = run(3.5, out="run")
    assert (changed.firms[0].mean_price.mean, changed.reused) == (3.5, None)
    assert stored.isdisjoint(Path("run/shards").iterdir())


def test_the_paper_study_still_has_its_settings():
    folder = copytree(FIXTURES / "v1" / "paper", "paper")
    assert cdl_env.paper(markets=3, tables=[4], figures=[], workers=1, out=folder).kind == "paper"
