"""Features, and the demand that follows them."""

import numpy as np
import pytest

from cdl_env import InputError, load_scenario
from cdl_env.market.path import MarketPath, benchmark
from cdl_env.simulation.draws import draw_markets, pinned, with_new_shocks
from cdl_env.simulation.play import simulate

FEATURES = {
    "weather": {"normal": 2, "memory": 0.8},
    "promotion": {"chance": 0.2},
    "weekend": {"values": [0, 0, 1]},
    "traffic": {"uniform": [-1, 3], "seen_by": ["Bolt"]},
}


def featured(parameter="alpha", name="weather", effect=0.1, add=None, **changes):
    change = {"parameter": parameter, "feature": {"name": name, "effect": effect, "add": add}}
    usual = {"features": FEATURES, "changes": [change], "names": ["Acme", "Bolt"], "max_price": 50}
    return load_scenario("linear", **usual | changes)


def series(market, periods, **options):
    path = MarketPath(market, periods, **options)
    seen = [path.features_at(period) for period in range(periods)]
    return {name: np.array([each[name] for each in seen]) for name in seen[0]}


def test_each_kind_of_feature_has_its_distribution():
    market = draw_markets(featured(), np.arange(500))
    values = series(market, 300)
    for feature in market.features:
        drawn = values[feature.name]
        assert [drawn.mean(), drawn.std()] == pytest.approx([feature.mean, feature.sd], abs=0.04)
        assert feature.low <= drawn.min() < drawn.max() <= feature.high
    weather = values["weather"]
    assert weather[0].std() == pytest.approx(2, rel=0.1)
    assert np.corrcoef(weather[1:].ravel(), weather[:-1].ravel())[0, 1] == pytest.approx(0.8, 0.01)
    assert values["promotion"].mean() == pytest.approx(0.2, abs=0.005)
    assert values["weekend"][:6, 7].tolist() == [0, 0, 1, 0, 0, 1]
    assert [feature.seen_by.tolist() for feature in market.features[2:]] == [[1, 1], [0, 1]]


def test_a_markets_features_depend_on_neither_batch_nor_block_nor_other_features():
    together = series(draw_markets(featured(), np.arange(5)), 40)
    fewer = featured(features={"weather": FEATURES["weather"]})
    alone = series(draw_markets(fewer, np.array([3])), 40, block_values=14)
    assert np.array_equal(alone["weather"][:, 0], together["weather"][:, 3])


@pytest.mark.parametrize("add", [False, True])
def test_nash_and_monopoly_prices_follow_the_feature(add):
    market = draw_markets(featured(alpha=4, beta=1, gamma=0.5, add=add), np.arange(3))
    shift = 0.1 * series(market, 30)["weather"]
    alpha = 4 + shift if add else 4 * np.exp(shift)
    assert market.at(29).nash_prices[:, 0] == pytest.approx(alpha[29] / 1.5)
    horizon = np.array([30])
    assert benchmark(market, "nash", horizon)[0][:, 0, 1] == pytest.approx(alpha.mean(0) / 1.5)
    best = (alpha**2 / 2).mean(axis=0)
    assert benchmark(market, "monopoly", horizon)[1][:, 0, 1] == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("preset", ["linear", "logit", "exponential", "semilog"])
def test_nash_firms_lose_nothing_under_features(preset):
    moving = featured().market
    scenario = load_scenario(
        preset, firms=["nash"] * 2, features=FEATURES | {"traffic": None}, changes=moving.changes
    )
    played = simulate(load_scenario(scenario, periods=20), np.arange(3))
    assert played.metrics["revenue_loss"] == pytest.approx(0, abs=1e-9)


def test_an_effect_is_drawn_for_each_market_or_given_for_each_firm():
    scenario = featured("size", "weekend", {"uniform": [0.1, 0.5]})
    market = draw_markets(scenario, np.arange(50))
    effects = np.log(market.at(2).size)
    assert np.array_equal(*effects.T)
    assert 0.1 < effects.min() < 0.15 < 0.45 < effects.max() < 0.5
    replayed = with_new_shocks(market, scenario, np.arange(50), seed=9)
    assert np.array_equal(replayed.at(2).size, market.at(2).size)
    assert not np.array_equal(series(replayed, 1)["weather"], series(market, 1)["weather"])
    alike = draw_markets(pinned(scenario), np.arange(2))
    assert np.log(alike.at(2).size) == pytest.approx(effects[0, 0])
    by_firm = draw_markets(featured("size", "weekend", [0.1, -0.2]), np.arange(1))
    assert np.log(by_firm.at(2).size[0]) == pytest.approx([0.1, -0.2])


def test_features_that_act_on_nothing_leave_demand_alone():
    market = draw_markets(featured(changes=None), np.arange(2))
    assert market.moves
    assert np.array_equal(market.at(5).mean_demand(1.0), market.mean_demand(1.0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "wether"}, r"changes\[0\].feature.name: .* Did you mean 'weather'"),
        ({"features": None}, r"changes\[0\].feature.name: .* Add it to \[market.features\]"),
        ({"features.price": {"normal": 1}}, "market.features: .* already has a field 'price'"),
        ({"features": {"a b": {"normal": 1}}}, "market.features: 'a b' cannot name"),
        ({"features.weather.chance": 0.5}, "market.features.weather: give one of"),
        ({"features.promotion.memory": 0.5}, "market.features.promotion: memory is only"),
        ({"features.weather.seen_by": [2]}, "market.features.weather.seen_by: seat 2"),
        ({"effect": 30}, r"changes\[0\].feature.effect: .* Use at most 2.5"),
        ({"effect": [1, 1, 1]}, r"changes\[0\].feature.effect: has 3 entries"),
        ({"parameter": "beta", "add": True}, r"changes\[0\].feature.add: beta must stay positive"),
    ],
)
def test_a_mistake_names_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        featured(**changes)
