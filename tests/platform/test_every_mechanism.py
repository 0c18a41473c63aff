"""What every built-in mechanism promises: it strands no firm, and it can run on real sales."""

import numpy as np
import pytest

from cdl_env import load_scenario
from cdl_env.platform import (
    AdaptivePlatform,
    CDLPlatform,
    CorrelatedPlatform,
    RobustPlatform,
    RobustV2Platform,
)
from cdl_env.simulation.play import simulate

MECHANISMS = [CDLPlatform, AdaptivePlatform, RobustPlatform, RobustV2Platform, CorrelatedPlatform]
every_mechanism = pytest.mark.parametrize("mechanism", MECHANISMS)


@pytest.fixture(autouse=True)
def fixed_coins(monkeypatch):
    monkeypatch.setattr("secrets.randbits", lambda bits: 0)


def run_period(platform, estimator, prices, sales):
    estimator.observe(prices, sales)
    platform.advance()
    if platform.reports_due:
        platform.submit(estimator.estimate())


@every_mechanism
@pytest.mark.parametrize(
    ("step", "cost", "low"),
    [(None, 0, 0), (None, 1, 0), (0.25, 0, 0), (1, 0, 0), (0.25, 1, 0), (0.25, 0.95, 1), (3, 0, 0)],
)
def test_no_start_on_an_edge_strands_a_firm(mechanism, step, cost, low):
    """Each firm is alone in its market, and starts at or next to a limit or its cost."""
    gap = step or 0.01
    starts = sorted({low, low + gap, max(cost, low), max(cost, low) + gap, 6 - gap, 6})
    scenario = load_scenario(
        "linear",
        mechanism=mechanism,
        firms=len(starts),
        periods=400,
        alpha=6,
        beta=1,
        gamma=0,
        noise={"sd": 0.03},
        cost=cost,
        min_price=low,
        first_price=starts,
        price_step=step,
    )
    prices = simulate(scenario, np.arange(4), full_path=True).path["price"][:, 200:]
    share = (prices - cost) * (6 - prices) / ((6 - cost) / 2) ** 2
    assert np.quantile(share, 0.75, axis=1).min() > 0.85


@every_mechanism
def test_it_learns_from_prices_that_are_not_its_own(mechanism):
    platform = mechanism([3.0], 0, 10)
    estimator = platform.estimator()
    for prices in np.random.default_rng(0).uniform(6, 8, (300, 1, 1)):
        run_period(platform, estimator, prices, 10 - prices)
    assert platform.base_prices == pytest.approx(5, rel=0.02)


@every_mechanism
def test_after_a_long_history_at_one_price_it_goes_on_to_learn(mechanism):
    platform = mechanism([7.0], 0, 10)
    estimator = platform.estimator()
    noise = np.random.default_rng(0).normal(0, 0.05, 500)
    for period, shock in enumerate(noise):
        prices = np.array([[7.0]]) if period < 100 else platform.signal.prices
        run_period(platform, estimator, prices, 10 - prices + shock)
    assert platform.base_prices == pytest.approx(5, rel=0.1)


@every_mechanism
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_number_that_is_not_finite_is_refused_at_once_and_spoils_nothing(mechanism, bad):
    def prices_after(mistakes):
        platform = mechanism([3.0, 3.0], 0, 10, learners=[True, False])
        estimator = platform.estimator()
        for _ in range(30):
            prices = platform.signal.prices
            sales = (10 - prices) * [1, np.nan]  # an outsider's sales need not be known
            if mistakes:
                with pytest.raises(ValueError, match="sales must be finite"):
                    estimator.observe(prices, sales * bad)
                with pytest.raises(ValueError, match="prices must be finite"):
                    estimator.observe(prices * bad, sales)
            run_period(platform, estimator, prices, sales)
        return platform.base_prices

    assert np.array_equal(prices_after(True), prices_after(False))


def test_a_price_step_that_is_set_by_hand_is_kept_from_the_second_stage():
    platform = RobustV2Platform([4.0, 4.0], 1, 8)
    platform.price_step = 0.5
    estimator = platform.estimator()
    for _ in range(40):
        prices = platform.signal.prices
        assert platform.signal.stage == 0 or (prices % 0.5 == 0).all()
        run_period(platform, estimator, prices, 10 - prices)
    assert (platform.base_prices > 4.25).all()
