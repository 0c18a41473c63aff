"""The learners that fit features, and the agents that know what the features do."""

import numpy as np
import pytest
from cdl_agents.cils import CILS
from cdl_agents.myopic import Myopic
from cdl_agents.thompson import Thompson

from cdl_env import Demand, Firm, InputError, load_scenario
from cdl_env.plugins.agents import build_agent
from cdl_env.simulation.match import Match
from cdl_env.simulation.play import simulate

FITTING = ["myopic", "cils", "thompson", "rps"]


def scenario(firms, periods, money=1, seen_by=None, **market):
    """Sales are 4 + x − p + 0.3 q, and y is a feature that does nothing."""
    x = {"uniform": [-1, 1]} | ({} if seen_by is None else {"seen_by": seen_by})
    usual = {
        "alpha": 4,
        "beta": 1 / money,
        "gamma": 0.3 / money,
        "max_price": 5 * money,
        "noise": {"sd": 0.1},
        "features": {"x": x, "y": {"chance": 0.3}},
        "changes": [{"parameter": "alpha", "feature": {"name": "x", "effect": 1, "add": True}}],
    }
    return load_scenario({"firms": firms, "periods": periods, "market": usual | market})


def history(played, markets=1):
    """All prices, the first firm's sales and its features, with periods on the first axis."""
    match = Match(played, np.arange(markets))
    rows = []
    for _ in range(played.periods):
        features = match.engine.observation(0).features
        shown = np.array([features[name] for name in match.engine.seat(0).features]).T
        span = match.step(most=1)
        rows.append((span.prices.copy(), match.engine.outcome(0).sales.copy(), shown))
    return [np.array(each) for each in zip(*rows, strict=True)]


def loss(agent, **options):
    played = simulate(scenario([agent, "fixed"], 1000, **options), np.arange(20), [500, 1000])
    early, whole = played.metrics["revenue_loss"][:, :, 0].mean(axis=0)
    return 2 * whole - early


def fitted(regressors, response):
    design = np.c_[np.ones(len(response)), regressors]
    return np.linalg.lstsq(design, response, rcond=None)[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", FITTING)
def test_seeing_the_feature_saves_most_of_what_it_costs(name):
    # A firm that ignores x misses the best price by x / 2, which costs 1.4% of its profit.
    blind = loss(f"{name}:ignore_features=true")
    assert blind > 0.013
    assert loss(name) < blind - 0.01


@pytest.mark.parametrize("name", FITTING)
def test_a_hidden_feature_is_as_good_as_ignored(name):
    only_x = {"features": {"x": {"uniform": [-1, 1], "seen_by": [1]}}}
    hidden = history(scenario([name, "fixed"], 30, **only_x))[0]
    ignored = history(scenario([f"{name}:ignore_features=true", "fixed"], 30))[0]
    assert np.array_equal(hidden, ignored)


@pytest.mark.parametrize("name", FITTING)
def test_the_unit_of_money_does_not_matter(name):
    small, large = (history(scenario([name, name], 40, money), 3)[0] for money in (1, 1e7))
    assert large / 1e7 == pytest.approx(small, abs=1e-5)


@pytest.mark.parametrize("base", [Myopic, CILS, Thompson])
def test_an_unchanged_subclass_fits_features_too(base):
    subclass = type("Mine", (base,), {"__module__": __name__})
    mine, built_in = (history(scenario([agent, "random"], 40))[0] for agent in (subclass, base))
    assert mine == pytest.approx(built_in)


@pytest.mark.parametrize("window", [None, 20])
def test_myopic_posts_the_best_price_of_a_regression_on_prices_and_features(window):
    played = scenario([Firm("myopic", window=window, warmup=15), "random"], 70)
    prices, sales, shown = (values[:, 0] for values in history(played))
    for t in range(15, 70):
        past = slice(max(t - (window or t), 0), t)
        level, slope, *others = fitted(np.c_[prices[past], shown[past]], sales[past])
        level += np.dot(others, [prices[t - 1, 1], *shown[t]])
        assert prices[t, 0] == pytest.approx(np.clip(-level / slope / 2, 0, 5))


def test_cils_keeps_away_from_the_price_that_the_features_predict():
    prices, _, shown = (values[:, 0] for values in history(scenario(["cils", "fixed"], 120)))
    gaps = []
    for t in range(15, 120):
        predicted = fitted(shown[:t], prices[:t, 0]) @ [1, *shown[t]]
        gaps.append(abs(prices[t, 0] - predicted) / (0.15 * 5 * (t + 1) ** -0.25))
    assert min(gaps) == pytest.approx(1)
    assert np.median(gaps) == pytest.approx(1)


@pytest.mark.parametrize("name", ["nash", "clairvoyant"])
def test_those_who_know_the_market_follow_even_a_hidden_feature(name):
    prices = history(scenario([name, name], 20, seen_by=[]))[0]
    x = history(scenario(["fixed", "fixed"], 20))[2][:, 0, 0]
    assert prices[:, 0, 0] == pytest.approx((4 + x) / (2 - 0.3))


class Misspecified(Demand):
    """The demand of Nambiar, Simchi-Levi and Wang's Table 1."""

    def __init__(self, x):
        self.level = 1 + 1 / (2 * (x + 1.03))

    def mean(self, prices):
        return self.level - 0.9 * prices


BOUNDS = {"intercept_bounds": [1.5, 2.5], "slope_bounds": [-1.2, -0.5]}
BOUNDS["feature_bounds"] = [-2.2, -1.2]


class BoundedGreedy(Myopic):
    """The paper's greedy least squares, whose estimates are clipped to the same bounds."""

    def estimates(self):
        intercept, slopes = self.data.fit()
        found = intercept[:, 0], slopes[:, 0, 0], slopes[:, 0, 1:] * self.width[:, None]
        return [each.clip(*ends) for each, ends in zip(found, BOUNDS.values(), strict=True)]

    def demand_line(self, prices):
        intercept, slope, effect = self.estimates()
        return intercept + effect[:, 0] * self.inputs(prices)[:, 1] / self.width, slope


@pytest.mark.parametrize(
    ("firm", "published"),
    [
        # The paper gives no δ. This is 2 in its units of price.
        (Firm("rps", delta=2 / 9.12, adjusted=False, **BOUNDS), [2.04, -0.91, -1.74]),
        (Firm("rps", delta=2 / 9.12, **BOUNDS), [2.04, -0.91, -1.74]),
        (Firm(BoundedGreedy), [1.50, -0.50, -1.20]),
    ],
    ids=["rps", "rps, adjusted", "greedy"],
)
def test_the_final_estimates_are_those_of_the_papers_table_1(firm, published):
    market = {
        "demand": Misspecified,
        "parameters": {"x": 0},
        "min_price": 0.69,
        "max_price": 9.81,
        "noise": {"sd": 0.1},
        "features": {"x": {"uniform": [-1, 1]}},
        "changes": [{"parameter": "x", "feature": {"name": "x", "effect": 1, "add": True}}],
    }
    played = load_scenario({"firms": [firm], "periods": 5000, "market": market})
    match = Match(played, np.arange(200))
    for _ in match:
        pass
    found = [each.mean() for each in match.drivers[0].agent.estimates()]
    # Over 200 runs, the mean slope has a standard error of about 0.012.
    assert found == pytest.approx(published, abs=0.05)


def test_rps_shocks_the_greedy_price_of_its_two_regressions():
    agent = Firm("rps", delta=0.4, adjusted=False, slope_bounds=[-2, -0.5])
    prices, sales, shown = (values[:, 0] for values in history(scenario([agent], 60, gamma=0)))
    own = prices[:, 0]
    match = Match(scenario([agent], 60, gamma=0), np.arange(1))
    coins = np.sign([match.drivers[0].agent._shock.item() for _ in match])
    shocks = coins * 0.2 * 5 * np.arange(1, 61) ** -0.25
    for t in range(15, 60):
        slope = np.clip(shocks[:t] @ sales[:t] / (shocks[:t] @ shocks[:t]), -2, -0.5)
        level = fitted(shown[:t], sales[:t] - slope * own[:t]) @ [1, *shown[t]]
        size = abs(shocks[t])
        assert own[t] == pytest.approx(np.clip(-level / slope / 2, size, 5 - size) + shocks[t])


@pytest.mark.parametrize("first_price", [0, 5])
def test_rps_goes_on_learning_under_a_coarse_price_step(first_price):
    played = scenario(["rps:delta=0.05"], 200, gamma=0, price_step=0.5, first_price=first_price)
    prices, _, shown = history(played, 10)
    assert np.abs(prices[-50:, :, 0] - (4 + shown[-50:, :, 0]) / 2).mean() < 0.35


def test_rps_refuses_bounds_in_the_wrong_order():
    with pytest.raises(InputError, match=r"slope_bounds must give the least value first"):
        build_agent(Firm("rps", slope_bounds=[-0.5, -1.2]))
