"""Mechanisms in markets with features."""

import numpy as np
import pytest

from cdl_env import load_scenario
from cdl_env.platform import CDLPlatform, RobustV2Platform
from cdl_env.simulation.play import simulate

THREE = {name: {"normal": 1} for name in "abc"}


def acting_on(parameter, effect=0.25):
    return [{"parameter": parameter, "feature": {"name": "a", "effect": effect}}]


def play(scenario="linear", mechanism="robust-v2", ids=range(6), periods=800, **changes):
    scenario = load_scenario(scenario, mechanism=mechanism, periods=periods, **changes)
    return simulate(scenario, np.array(ids), full_path=True)


@pytest.mark.parametrize(
    ("demand", "best"),
    [
        (lambda prices, x: 10 * np.exp(0.3 * x) - prices, 0.3),
        (lambda prices, x: 10 * np.exp(-prices / 5 * np.exp(0.3 * x)), -0.3),
        (lambda prices, x: (10 - prices) * np.exp(0.3 * x), 0.0),
    ],
    ids=["intercept", "slope", "size"],
)
def test_its_price_moves_with_a_feature_as_the_best_price_does(demand, best, monkeypatch):
    """In each market the best price is 5 exp(best × x). A second feature does nothing."""
    monkeypatch.setattr("secrets.randbits", lambda bits: 0)
    platform = RobustV2Platform(np.full((8, 1), 4.0), 0, 30, trust=0)
    estimator = platform.estimator()
    random = np.random.default_rng(0)
    for _ in range(1000):
        x, idle = random.uniform(-1.5, 1.5, (2, 8, 1))
        platform.show_features({"x": x, "idle": 70 + 10 * idle})
        prices = platform.signal.prices
        estimator.observe(prices, demand(prices, x) * random.normal(1, 0.03, (8, 1)))
        platform.advance()
        if platform.reports_due:
            platform.submit(estimator.estimate())
    for x, idle in ((-1, 70), (1, 70), (0, 80)):
        platform.show_features({"idle": idle, "x": x})
        assert platform.signal.base_prices.mean() == pytest.approx(5 * np.exp(best * x), rel=0.08)


@pytest.mark.parametrize("changes", [{}, {"price_step": 0.25}, {"max_price": 3.5}])
def test_using_features_beats_ignoring_them(changes):
    def loss(mechanism):
        played = play(mechanism=mechanism, features=THREE, changes=acting_on("alpha"), **changes)
        return played.metrics["revenue_loss"][:, -1].mean()

    assert loss("robust-v2") < 0.6 * loss("robust-v2:ignore_features=true")


def test_a_feature_that_it_is_not_shown_or_ignores_changes_nothing():
    hidden = {"a": {"normal": 1, "seen_by": []}}
    market = {"periods": 60, "changes": acting_on("alpha")}
    ignoring = play(mechanism="robust-v2:ignore_features=true", features=THREE, **market)
    assert np.array_equal(play(features=hidden, **market).path["price"], ignoring.path["price"])


def test_only_the_firm_that_is_shown_a_feature_follows_it():
    features = {"a": {"values": [-1, 1], "seen_by": [0]}}
    prices = play(features=features, changes=acting_on("alpha"), periods=400).path["price"]
    shown, other = (prices[:, 201::2] / prices[:, 200::2]).mean(axis=(0, 1))
    assert shown > 1.2
    assert other == pytest.approx(1, abs=0.02)


def test_it_is_free_of_a_features_units_and_of_the_batch():
    def prices(unit, ids=(0, 1)):
        features = {"a": {"normal": unit}, "constant": {"values": [0.1]}}
        changes = acting_on("alpha", 0.25 / unit)
        return play(ids=ids, periods=150, features=features, changes=changes).path["price"]

    usual = prices(1)
    assert prices(1e4) == pytest.approx(usual, rel=1e-6)
    assert np.array_equal(prices(1, [1]), usual[1:])


def test_it_survives_features_that_move_together_and_stages_without_a_sale():
    features = {"a": {"values": [0, 1]}, "b": {"values": [1, 0]}}
    market = {"alpha": -3, "noise": {"kind": "poisson"}, "changes": acting_on("size")}
    played = play("exponential", periods=200, features=features, **market)
    assert np.isfinite(played.path["price"]).all()


def test_a_users_mechanism_can_follow_a_feature():
    class Weekend(CDLPlatform):
        def feature_offset(self):
            return 0.5 * self.features["weekend"]

    market = {"features": {"weekend": {"values": [0, 1, 1]}}, "first_price": 2, "periods": 3}
    moved = play(mechanism=Weekend, **market).path["price"]
    usual = play(mechanism="cdl", **market).path["price"]
    assert (moved - usual)[0].tolist() == [[0, 0], [0.5, 0.5], [0.5, 0.5]]


def test_bad_features_are_refused_and_change_nothing():
    platform = RobustV2Platform([4.0, 4.0], 0, 10)
    platform.show_features({"rain": 1})
    for bad in (np.nan, [1, 2, 3], "wet"):
        with pytest.raises(ValueError, match="rain must be finite numbers"):
            platform.show_features({"rain": bad})
    with pytest.raises(ValueError, match="the same ones in every period"):
        platform.show_features({"sun": 1})
    assert platform.features["rain"].tolist() == [[1, 1]]
