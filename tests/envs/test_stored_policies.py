"""Policies that were stored in format versions 3 and 4. Never regenerate their folders."""

from pathlib import Path

import pytest

import cdl_env

pytest.importorskip("stable_baselines3")

FOLDERS = Path(__file__).parents[1] / "fixtures" / "policies_v3"
RULES = {"stock": {"units": [9, 12], "season": 4}, "reprice_every": [1, 2]}


def prices(name, seats):
    firms = [cdl_env.Firm("sb3", path=FOLDERS / name)] * seats + ["fixed"] * (2 - seats)
    run = cdl_env.run(firms=firms, periods=12, markets=3, workers=1, full_path=True, **RULES)
    return run.tables["path"]["price"].to_numpy().reshape(-1, 2)[:, :seats]


@pytest.mark.parametrize(
    ("name", "means"),
    [
        ("chosen_fields", [2.394811]),
        ("two_algorithms", [1.089443, 3.125000]),
        ("portable", [3.140880, 2.323892]),
    ],
)
def test_a_version_3_policy_plays_as_it_did(name, means):
    assert prices(name, len(means)).mean(axis=0) == pytest.approx(means, rel=1e-4)


def test_only_the_seat_that_was_trained_on_a_grid_keeps_to_it():
    assert (prices("two_algorithms", 2) % 0.75 == 0).all(axis=0).tolist() == [False, True]


@pytest.mark.parametrize(
    ("name", "rules", "mean"), [("any_market", RULES, 4.745137), ("features", {}, 4.720924)]
)
def test_a_version_4_policy_plays_as_it_did(name, rules, mean):
    firms = [cdl_env.Firm("sb3", path=FOLDERS.with_name("policies_v4") / name), "fixed"]
    run = cdl_env.run("features", firms=firms, periods=12, markets=3, workers=1, **rules)
    assert run.firms[0].mean_price.mean == pytest.approx(mean, rel=1e-4)
