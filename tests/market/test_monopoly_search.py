"""Joint monopoly and the best season, in markets where a simple search goes wrong."""

import itertools
import warnings

import numpy as np
import pytest
from rule_markets import market_of, play

from cdl_env import load_scenario


@pytest.mark.slow
def test_beside_a_cheapest_seller_no_prices_on_the_grid_earn_more():
    market = {
        "demand": "logit",
        "alpha": {"uniform": [1, 3]},
        "beta": {"uniform": [0.7, 1.9]},
        "cost": {"uniform": [0.6, 1.9]},
        "min_price": {"uniform": [0.7, 1.9]},
        "max_price": {"uniform": [2.8, 4.6]},
        "price_step": 0.3,
        "cheapest_share": 0.3,
    }
    markets = market_of(load_scenario({"firms": 4, "markets": 20, "market": market}))
    steps = np.array(list(itertools.product(range(14), repeat=4)))
    found = markets.joint_profit(markets.monopoly_prices)
    for row, profit in enumerate(found):
        copies = markets.take(np.full(len(steps), row))
        everywhere = copies.joint_profit(copies.on_grid(copies.min_price + 0.3 * steps))
        assert profit == pytest.approx(everywhere.max())


def test_a_stock_that_binds_for_one_firm_only_is_scored_without_a_warning():
    stock = {"units": [2, 1000], "season": 10}
    scenario = load_scenario("semilog", firms=["fixed"] * 2, markets=3, periods=10, stock=stock)
    with warnings.catch_warnings(action="error"):
        assert np.isfinite(play(scenario).metrics["regret"]).all()
