"""The mechanism ``correlated``."""

import numpy as np
import pytest

from cdl_env import load_scenario
from cdl_env.platform import CorrelatedPlatform
from cdl_env.simulation.play import simulate

MARKET = {"alpha": 1, "beta": 1, "gamma": 0.5, "max_price": 2, "noise": {"sd": 0.01}}


@pytest.mark.parametrize("rho", [-1, -0.5, 0, 0.5, 1])
def test_prices_tend_to_the_formulas(rho):
    scenario = load_scenario("linear", mechanism=f"correlated:rho={rho}", periods=2000, **MARKET)
    prices = simulate(scenario, np.arange(30)).metrics["base_price"][:, -1]
    assert prices.mean() == pytest.approx(1 / (2 - 0.5 * (1 + rho)), rel=0.015)


@pytest.mark.parametrize(("firms", "rho"), [(2, -0.7), (3, -0.25), (4, -1 / 3), (5, 0.4)])
def test_any_two_signs_are_fair_and_have_the_correlation(firms, rho, monkeypatch):
    monkeypatch.setattr("secrets.randbits", lambda bits: 0)
    platform = CorrelatedPlatform(np.full((20_000, firms), 3.0), 0, 6, rho=rho)
    signs = np.sign(platform.signal.prices - 3)
    assert signs.mean(axis=0) == pytest.approx(0, abs=0.025)
    assert np.corrcoef(signs.T) == pytest.approx(np.where(np.eye(firms), 1, rho), abs=0.025)


def test_an_impossible_correlation_is_refused():
    with pytest.raises(ValueError, match=r"rho must be from -0.3333 to 1 for 3 learners"):
        CorrelatedPlatform([3.0] * 3, 0, 6, rho=-0.5)
