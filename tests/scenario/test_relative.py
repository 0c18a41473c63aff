"""Draws over orders of magnitude, and values that are relative to the price."""

import numpy as np
import pytest
from scipy import stats

from cdl_env import Demand, InputError, load_scenario
from cdl_env.simulation.draws import draw_markets, pinned

WIDE = {
    "price": {"loguniform": [0.5, 500], "spread": 1.25},
    "units": {"loguniform": [10, 10_000], "spread": 1.4},
    "elasticity": "optimal",
    "diversion": 0.3,
    "cost": {"of_price": {"uniform": [0.1, 0.8]}},
    "max_price": {"of_margin": {"loguniform": [1.3, 10]}},
}


def wide(**changes):
    return load_scenario({"firms": 2, "market": WIDE | changes})


def drawn(scenario, markets=400):
    return draw_markets(scenario, np.arange(markets))


def test_the_logarithm_of_a_loguniform_draw_is_uniform_and_each_firms_own():
    sizes = np.log10(drawn(load_scenario("linear", size={"loguniform": [1, 1000]})).size)
    assert stats.kstest(sizes.ravel(), stats.uniform(0, 3).cdf).pvalue > 0.01
    assert abs(np.corrcoef(sizes.T)[0, 1]) < 0.15


def test_firms_with_a_spread_stay_near_one_draw():
    first, second = drawn(wide()).first_price.T
    assert 1.4 < (first / second).max() <= 1.25**2
    assert first.max() / first.min() > 500
    alike = drawn(load_scenario("linear", alpha={"uniform": [3, 5], "spread": 1}))
    assert np.array_equal(*alike.parameters["alpha"].T)


@pytest.mark.parametrize("demand", ["linear", "logit", "exponential", "semilog", "loglog"])
def test_an_optimal_elasticity_makes_the_price_a_best_response(demand):
    market = drawn(wide(demand=demand), 50)
    assert market.best_response(market.first_price)[0] == pytest.approx(market.first_price)


def test_relative_values_follow_each_markets_price_and_stay_within_their_limits():
    stock = {"units": {"of_units": 20}, "season": 30, "salvage": {"of_price": 0.05}}
    scenario = wide(stock=stock, noise={"kind": "poisson"})
    market = drawn(scenario)
    price = market.first_price
    assert np.array_equal(market.min_price, market.cost)
    margins = (market.max_price - market.cost) / (price - market.cost)
    assert [margins.min(), margins.max()] == pytest.approx([1.3, 10], rel=0.02)
    assert market.stock.salvage == pytest.approx(0.05 * price)
    assert market.stock.units == pytest.approx(np.ceil(20 * market.mean_demand(price)))
    for key in ("cost", "min_price", "max_price"):
        low, high = np.transpose(scenario.market.limits(key, 2))
        assert np.all((low <= getattr(market, key)) & (getattr(market, key) <= high))


def test_a_random_first_price_gives_nothing_away():
    assert drawn(wide(first_price="random")).first_price is None


def test_such_a_market_can_be_written_out_and_pinned():
    scenario = wide(first_price="random")
    assert load_scenario(scenario.to_dict()) == scenario
    first = drawn(scenario, 1)
    assert drawn(pinned(scenario), 3).max_price == pytest.approx(first.max_price.repeat(3, 0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"price": {"loguniform": [0, 5]}}, "market.price: loguniform needs limits above 0"),
        ({"price": {"uniform": [1, 5], "spread": 0.2}}, "market.price: spread is a factor"),
        ({"price": {"of_price": 1}}, "market.price: of_price is only for cost"),
        ({"cost": {"of_margin": 1}}, "market.cost: of_margin is only for min_price"),
        ({"cost": {"of_price": [0.1, 0.2, 0.3]}}, "market.cost: has 3 entries for 2 firms"),
        ({"cost": {"of_price": {"uniform": [0.5, 1.5]}}}, "market.min_price"),
        ({"first_price": "randm"}, 'market.first_price: must be a number, a draw or "random"'),
        ({"price_step": {"of_price": 5}}, "market.price_step: is wider than the price range in"),
    ],
)
def test_a_mistake_names_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        drawn(wide(**changes))


def test_a_relative_value_needs_a_price():
    with pytest.raises(InputError, match=r"market\.cost: of_price needs a market stated by price"):
        load_scenario("linear", cost={"of_price": 0.5})


class Kinked(Demand):
    def mean(self, prices):
        return self.units * np.exp(-self.elasticity * (prices / self.price - 1))


def test_a_users_curve_is_handed_the_price_units_and_elasticity():
    market = drawn(wide(demand=Kinked), 5)
    assert market.best_response(market.max_price)[0] == pytest.approx(market.first_price, rel=1e-6)
