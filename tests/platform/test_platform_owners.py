"""Mechanisms that price several products for one owner, or for one vendor."""

import numpy as np
import pytest

from cdl_env import load_scenario
from cdl_env.platform import CDLPlatform, Reports
from cdl_env.simulation.play import simulate

# Calvano's logit demand for six firms, whose Nash price is 1.2994.
SIX = {
    "demand": "logit",
    "alpha": 8,
    "beta": 4,
    "cost": 1,
    "min_price": 1,
    "max_price": 3,
    "first_price": 1.3,
    "noise": {"relative": 0.05},
}


def last_prices(scenario, markets=6, **changes):
    played = simulate(load_scenario(scenario, **changes), np.arange(markets))
    return played.metrics["base_price"][:, -1]


@pytest.mark.parametrize("owners", [[0, 0, 1], [0, 1, 0], [0, 0, 0], [0, 1, 2]])
def test_no_owner_gains_by_moving_any_of_its_prices_in_the_reported_game(owners):
    random = np.random.default_rng(0)
    alpha, beta, cost = random.uniform(5, 8, 3), random.uniform(1, 2, 3), random.uniform(0, 2, 3)
    gamma = random.uniform(0, 0.3, (3, 3)) * (1 - np.eye(3))
    platform = CDLPlatform([3.0] * 3, 0, 50, cost)
    platform.owners = np.array(owners)
    reports = Reports(alpha[None], beta[None], gamma[None])
    (prices,) = platform.solve(reports, platform.min_price, platform.max_price)

    def profits(prices):
        return (prices - cost) * (alpha - beta * prices + gamma @ prices)

    for owner in set(owners):
        own = np.array(owners) == owner
        for move in random.normal(0, 0.01, (30, 3)):
            assert profits(prices + own * move)[own].sum() < profits(prices)[own].sum()


@pytest.mark.parametrize("mechanism", ["adaptive", "robust", "robust-v2"])
def test_prices_reach_those_of_the_owners_game(mechanism):
    """The values are pyblp's. Four separate firms would each charge 0.09 less."""
    prices = last_prices("owners", mechanism=mechanism, periods=1500)
    assert prices.mean(axis=0) == pytest.approx([1.67151, 1.67151, 1.77151, 1.57151], abs=0.035)


def test_a_vendor_reaches_its_clients_joint_price_and_strands_none_of_them():
    scenario = {"firms": ["cdl"] * 5 + ["alone"], "periods": 1500, "market": SIX}
    prices = last_prices(scenario, 8, mechanism="robust-v2", objective="joint")
    assert prices[:, :5].mean() == pytest.approx(1.6507, abs=0.05)
    assert prices[:, 5].mean() == pytest.approx(1.3869, abs=0.04)
    assert prices.max() < 2
