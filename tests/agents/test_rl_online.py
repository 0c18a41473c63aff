"""The agent online_rl."""

import numpy as np
import pytest

import cdl_env
from cdl_env.simulation.play import simulate

KNOWN = {"alpha": 4, "beta": 1, "gamma": 0.5, "cost": 1, "markets": 20, "periods": 3000}


@pytest.mark.parametrize(
    ("rival", "expected"), [("fixed:price=6", (4 + 3 + 1) / 2), ("online_rl", 5 / 1.5)]
)
def test_it_learns_the_best_response_from_nothing(rival, expected):
    firm = cdl_env.run(firms=["online_rl", rival], **KNOWN).firms[0]
    assert firm.mean_price.mean == pytest.approx(expected, rel=0.03)
    assert firm.revenue_loss.mean < 0.02
    assert firm.pretraining_periods == 0


def test_a_discount_teaches_it_that_a_follower_rewards_a_high_price():
    """Against a matching rival, the best steady price at cost 1 is (α+β−dγ) / (2β−γ−dγ)."""
    for discount in (0, 0.9):
        firms = [cdl_env.Firm("online_rl", discount=discount), "match"]
        final = cdl_env.run(firms=firms, **KNOWN | {"markets": 60}).firms[0].final_price.mean
        assert final == pytest.approx((5 - 0.5 * discount) / (1.5 - 0.5 * discount), rel=0.06)


def test_it_is_the_same_in_any_units_and_any_batch():
    def prices(ids, money=1, goods=1):
        market = {
            "alpha": 4 * goods,
            "beta": goods / money,
            "gamma": 0.5 * goods / money,
            "max_price": 6 * money,
        }
        scenario = cdl_env.load_scenario(
            firms=["online_rl"] * 2, periods=200, noise={"sd": 0.1 * goods}, **market
        )
        return simulate(scenario, np.array(ids)).metrics["price"] / money

    np.testing.assert_array_equal(prices([0, 1, 2])[2:], prices([2]))
    np.testing.assert_allclose(prices([0, 1], money=1000, goods=1e-4), prices([0, 1]), rtol=1e-6)


@pytest.mark.parametrize("rule", [{"reprice_every": 4}, {"price_step": 0.5}])
def test_it_learns_the_best_response_under_rules_on_prices(rule):
    firm = cdl_env.run(firms=["online_rl", "fixed:price=6"], **KNOWN, **rule).firms[0]
    assert firm.mean_price.mean == pytest.approx(4, rel=0.05)
