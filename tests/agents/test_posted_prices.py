"""Every learner credits a period's sales to the price that was posted, whatever it asked for."""

import numpy as np
import pytest

from cdl_env import load_scenario
from cdl_env.simulation.match import Match

# Sales are 8 − p, so the best price is 4, and the worst is 0.
MARKET = {"alpha": 8, "beta": 1, "max_price": 7, "noise": {"sd": 0.05}}
GRID = np.linspace(0, 7, 15)


def asked_after_a_log(agent, log, then):
    """Post the prices of a log for the agent, and return those that it posts itself afterwards."""
    markets = log.shape[1]
    scenario = load_scenario({"firms": [agent], "periods": len(log) + then, "market": MARKET})
    match = Match(scenario, np.arange(markets))
    for posted in log:
        match.ask()
        match.step(posted[:, None].copy())
    return np.array([span.prices[:, 0].copy() for span in match.spans(most=1)])


@pytest.mark.parametrize(
    ("agent", "periods", "within"),
    [
        ("myopic", 60, 0.1),
        ("thompson", 60, 0.1),
        ("cils", 60, 0.5),
        ("cvp", 60, 0.5),
        ("pacing", 60, 0.4),
        ("besbes_zeevi", 62, 0.1),
        ("besbes_zeevi:pooled=true", 60, 0.5),
        ("lego:exploration=7.6", 60, 0.1),
        ("rps:slope_bounds=[-1,-1]", 60, 0.5),
        ("ucb", 600, 0.5),
        ("ucb:eliminate=true", 600, 0.5),
        ("q_learning:memory=0,discount=0", 600, 0.1),
        ("dqn:discount=0,learning_rate=0.01", 600, 0.6),
    ],
)
def test_a_log_of_random_prices_teaches_the_best_price(agent, periods, within):
    log = np.random.default_rng(0).choice(GRID, (periods, 6))
    assert np.median(np.abs(asked_after_a_log(agent, log, 2)[-1] - 4)) <= within


def test_exp3_favours_the_posted_price_that_earned_more():
    log = np.tile([[4.0], [0.5]], (300, 100))
    asked = asked_after_a_log("exp3:gamma=0.1", log, 1)
    assert np.mean(asked == 4) > 0.5


@pytest.mark.parametrize(("logged", "lowest", "highest"), [((0, 2), 5, 7), ((5, 7), 0, 2)])
def test_online_rl_moves_the_way_in_which_the_posted_prices_paid(logged, lowest, highest):
    log = np.random.default_rng(0).uniform(*logged, (400, 20))
    agent = "online_rl:exploration=0.5"
    asked = asked_after_a_log(agent, log, 1)
    assert lowest <= np.median(asked) <= highest


@pytest.mark.parametrize("agent", ["ucb", "ucb:eliminate=true"])
def test_ucb_still_tries_the_prices_that_a_log_left_out(agent):
    asked = asked_after_a_log(agent, np.full((40, 1), 2.0), 14)
    assert set(asked[:, 0]) == set(GRID) - {2.0}


def test_a_price_that_ucb_has_dropped_stays_dropped_after_it_is_forced():
    agent = "ucb:eliminate=true,prices=3,profit_scale=1"
    log = np.tile([[0.0], [3.5], [7.0]], (20, 1))
    assert (asked_after_a_log(agent, log, 20) == 3.5).all()


def test_ucb_settles_where_several_of_its_prices_round_to_one():
    scenario = {"firms": ["ucb"], "periods": 600, "market": MARKET | {"price_step": 2}}
    posted = [span.prices.item() for span in Match(load_scenario(scenario), np.arange(1))]
    assert np.median(posted[-100:]) == 4
