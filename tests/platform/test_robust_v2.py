"""What ``robust-v2`` adds for memory, trends, price steps and bad first prices."""

import copy
import pickle

import numpy as np
import pytest

from cdl_env import load_scenario, run
from cdl_env.platform import RobustV2Platform
from cdl_env.simulation.play import simulate

FIXED = {"alpha": 4, "beta": 0.85, "gamma": 0.65}
NASH = 4 / 1.05
SHOP = {
    "demand": "exponential",
    "price": 10,
    "units": 100,
    "elasticity": 2.5,
    "cost": 8,
    "diversion": 0.3,
}
OPTIONS = ("memory", "trend", "whole_steps", "quick_start")


def play(scenario="linear", mechanism="robust-v2", ids=range(8), periods=1500, **changes):
    scenario = load_scenario(scenario, mechanism=mechanism, periods=periods, **changes)
    return simulate(scenario, np.array(ids), full_path=True)


def shop(**market):
    return {"firms": ["cdl", "cdl"], "market": SHOP | market}


def loss(played):
    return played.metrics["revenue_loss"].mean()


def repeats(prices):
    """The share of periods in which a price is the same as in the last."""
    return (np.diff(prices, axis=1) == 0).mean()


def test_the_two_versions_differ_only_in_their_defaults():
    market = {"periods": 200, "price_step": 0.1, "reference": {"memory": 0.8, "gain": 1, "loss": 1}}

    def prices(name, value=None):
        options = "" if value is None else ":" + ",".join(f"{option}={value}" for option in OPTIONS)
        return play(mechanism=name + options, **market).path["price"]

    assert np.array_equal(prices("robust", "true"), prices("robust-v2"))
    assert np.array_equal(prices("robust-v2", "false"), prices("robust"))
    assert not np.array_equal(prices("robust"), prices("robust-v2"))


@pytest.mark.parametrize(("memory", "strength"), [(0.6, 1.0), (0.9, 0.7)])
def test_it_finds_the_long_run_nash_price_where_robust_finds_the_myopic_one(memory, strength):
    market = FIXED | {"reference": {"memory": memory, "gain": strength, "loss": strength}}
    first, second = (
        play(mechanism=name, **market).path["price"][:, 1000:] for name in ("robust", "robust-v2")
    )
    assert first.mean() == pytest.approx(4 / ((2 + strength) * 0.85 - 0.65), rel=0.05)
    assert second.mean() == pytest.approx(NASH, rel=0.04)
    assert repeats(second) > 0.9


def test_it_finds_the_long_run_nash_prices_among_unequal_rivals():
    market = {"alpha": [2, 5, 9], "beta": [0.5, 1, 2], "cost": [0, 1, 2], "max_price": 8}
    played = play(
        "logit", firms=3, periods=4000, reference={"memory": 0.8, "gain": 1, "loss": 1}, **market
    )
    assert (
        np.abs(played.path["price"][:, 3000:].mean(axis=1) / played.nash_prices - 1).mean() < 0.08
    )


def test_without_memory_its_signs_go_back_to_fair_coins():
    assert repeats(play(**FIXED).path["price"][:, 1000:]) == pytest.approx(0.5 * 31 / 32, abs=0.03)


def test_it_does_not_trail_a_long_season():
    changes = [{"parameter": "alpha", "season": {"period": 400, "amplitude": 0.2}}]

    def lag(mechanism):
        prices = play(mechanism=mechanism, periods=2000, changes=changes, **FIXED).path["price"][
            :, 800:
        ]
        wave = prices.mean(axis=(0, 2)) @ np.exp(-2j * np.pi * np.arange(800, 2000) / 400)
        return -np.angle(1j * wave) * 400 / (2 * np.pi)

    assert abs(lag("robust-v2")) < 15 < 35 < lag("robust-v2:trend=false")


def test_on_a_grid_it_makes_rare_experiments_of_a_whole_step():
    market = shop(price_step=1, noise={"kind": "lognormal", "relative": 0.1})
    played = play(market, ids=range(16), periods=1000)
    late = played.path["price"][:, 500:]
    assert 0.8 < (late == 12).mean() < 1
    assert loss(played) < loss(play(market, "robust-v2:whole_steps=false", range(16), 1000)) / 1.25


@pytest.mark.parametrize(
    ("mechanism", "step", "warned"),
    [("robust", 1, True), ("robust-v2", 1, False), ("robust", 0.01, False)],
)
def test_experiments_that_round_away_draw_a_warning(mechanism, step, warned):
    market = shop(price_step=step, noise={"kind": "lognormal", "relative": 0.1})
    result = run(market, mechanism=mechanism, periods=1000, markets=4, workers=1)
    assert any("stood still" in warning for warning in result.warnings) == warned


def test_a_fine_grid_costs_it_nothing():
    fine, none = (loss(play(periods=800, **FIXED, **step)) for step in ({"price_step": 0.01}, {}))
    assert fine == pytest.approx(none, rel=0.15)


def test_it_leaves_a_first_price_whose_thin_margin_is_half_the_best():
    market = shop(units=1, noise={"kind": "poisson"})
    first, second = (
        play(market, name, range(24)).path["price"][:, -200:].mean()
        for name in ("robust", "robust-v2")
    )
    assert first < 10.5 < 11 < second


def test_it_is_free_of_units_and_of_the_batch():
    def prices(price, quantity, ids=(0, 1)):
        slope, reference = quantity / price, {"memory": 0.8, "gain": 1, "loss": 1}
        market = {
            "alpha": 4 * quantity,
            "beta": 0.85 * slope,
            "gamma": 0.65 * slope,
            "noise": {"sd": 0.2 * quantity},
        }
        return (
            play(ids=ids, periods=300, max_price=6 * price, reference=reference, **market).path[
                "price"
            ]
            / price
        )

    usual = prices(1, 1)
    assert prices(1e4, 1e-3) == pytest.approx(usual, rel=1e-5)
    assert np.array_equal(prices(1, 1, [1]), usual[1:])


@pytest.mark.parametrize(
    "changes",
    [
        {"firms": 1},
        {"firms": 7, "gamma": 0.1},
        {"firms": ["cdl", "keep"], "noise": {"sd": 0}},
        {"firms": ["cdl", "match"]},
        {"max_price": 3},
    ],
)
def test_it_best_responds_in_awkward_markets(changes):
    assert play(periods=1000, **changes).metrics["revenue_loss"][:, -1, 0].mean() < 0.02


def test_it_survives_stages_without_a_sale():
    played = play("exponential", alpha=-3, noise={"kind": "poisson"}, periods=300)
    assert np.isfinite(played.path["price"]).all()


def test_by_hand_it_learns_the_long_run_slope_and_survives_copying(monkeypatch):
    monkeypatch.setattr(
        "secrets.randbits", lambda bits: 0
    )  # outside the simulator the coins have no seed
    # There is no noise, and twenty markets have coins of their own.
    platform = RobustV2Platform(np.full((20, 1), 3.0), 0.0, 12.0, trust=0)
    estimator, usual = platform.estimator(), 3.0
    for _ in range(60):
        while not platform.reports_due:
            prices = platform.signal.prices
            estimator.observe(prices, 10 - prices - 0.5 * (prices - usual))
            usual = 0.875 * usual + 0.125 * prices
            platform.advance()
        platform.submit(estimator.estimate())
        platform, estimator = pickle.loads(pickle.dumps(copy.deepcopy((platform, estimator))))
    assert platform.base_prices == pytest.approx(5.0, rel=0.03)


@pytest.mark.parametrize("mechanism", ["cdl", "adaptive", "robust", "robust-v2"])
@pytest.mark.parametrize(
    "rule",
    [
        {"price_step": 0.5},
        {"reprice_every": 3, "reprice_offset": [0, 1]},
        {"cheapest_share": 1},
        {"stock": {"units": 20, "season": 10}},
        {"reference": {"memory": 0.8, "gain": 0.5, "loss": 2}},
    ],
    ids=lambda rule: next(iter(rule)),
)
def test_every_mechanism_plays_under_every_rule_and_never_penalises_a_firm_that_complies(
    mechanism, rule
):
    played = play("logit", mechanism, range(3), 120, enforcement={"fee": 1, "audit": True}, **rule)
    assert np.isfinite(played.metrics["profit"]).all()
    assert not played.metrics["penalty"].any()
