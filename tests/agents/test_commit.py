"""The best random price to commit to, and the agent that plays it."""

import numpy as np
import pytest
from scipy.optimize import linprog

import cdl_env
from cdl_env.market.commitment import best_commitments
from cdl_env.simulation.draws import draw_markets
from cdl_env.simulation.play import simulate


def substitutes(beta, firms=2, **changes):
    market = {"demand": "logit", "alpha": 2 * beta, "beta": beta, "cost": 1}
    market |= {"min_price": 1, "max_price": 3} | changes
    return cdl_env.load_scenario({"firms": firms, "market": market})


def profit(beta, own, other):
    weight = np.exp(beta * (2 - own))
    return (own - 1) * weight / (1 + weight + np.exp(beta * (2 - other)))


def best_of(scenario, leader=0, shade=0.0):
    (best,) = best_commitments(draw_markets(scenario, np.arange(1)), leader, shade)
    return best


@pytest.mark.parametrize("beta", [3, 10, 20])
def test_on_a_grid_it_equals_the_best_of_all_the_full_programmes(beta):
    grid = np.linspace(1, 3, 26)
    own = profit(beta, grid[:, None], grid)
    values = []
    for answer in range(len(grid)):
        temptations = own - own[answer]  # the game is symmetric
        solved = linprog(-own[:, answer], temptations, 0 * grid, [np.ones(len(grid))], [1])
        values.append(-solved.fun if solved.success else 0)
    best = best_of(substitutes(beta, price_step=0.08))
    assert best.profit == pytest.approx(max(values), rel=2e-4)


@pytest.mark.parametrize("leader", [0, 1])
def test_on_linear_demand_a_random_price_adds_nothing_to_stackelbergs(leader):
    alpha, gamma = [4.0, 3.0], 0.6
    level = alpha[leader] + gamma * alpha[1 - leader] / 2
    slope = 1 - gamma**2 / 2
    scenario = cdl_env.load_scenario("linear", alpha=alpha, beta=1, gamma=gamma)
    assert best_of(scenario, leader).profit == pytest.approx(level**2 / (4 * slope), rel=2e-4)


def test_the_rival_can_do_no_better_and_shading_makes_undercutting_cost_it():
    prices = np.linspace(1, 3, 2001)

    def best_undercut(shade):
        best = best_of(substitutes(10), shade=shade)
        earned = profit(10, prices[:, None], best.prices) @ best.probabilities
        assert earned.max() == pytest.approx(best.rival_profit, rel=1e-3)
        return earned[prices < 1.5].max() / best.rival_profit

    assert best_undercut(0.0) == pytest.approx(1, abs=1e-3)
    assert best_undercut(0.2) < 0.96


def test_the_gain_does_not_depend_on_units():
    scaled = substitutes(10, cost=100, min_price=100, max_price=300, size=1e-3)
    scaled = cdl_env.load_scenario(scaled, beta=0.1)
    assert best_of(scaled).profit == pytest.approx(0.1 * best_of(substitutes(10)).profit, rel=1e-3)


class FictitiousPlay(cdl_env.Agent):
    """Best-responds to all its rival's prices so far."""

    prices = np.linspace(1, 3, 101)

    def start(self, seat):
        self.earned = np.zeros((seat.markets, len(self.prices)))

    def act(self, observation):
        return self.prices[self.earned.argmax(axis=1)]

    def observe(self, outcome):
        self.earned += profit(10, self.prices, outcome.prices[:, :1])


def test_commit_reaches_most_of_the_promise_against_a_rival_with_no_regret():
    scenario = cdl_env.load_scenario(substitutes(10, ["commit", FictitiousPlay]), periods=2000)
    earned, rivals = simulate(scenario, np.arange(8)).metrics["profit"][:, -1].mean(axis=0)
    assert earned == pytest.approx(best_of(scenario, shade=0.2).profit, rel=0.04)
    assert 0.88 * best_of(scenario).profit < earned < rivals


def test_commit_draws_each_markets_own_prices():
    scenario = substitutes(10, ["keep", "commit"], alpha={"uniform": [12, 24]})
    scenario = cdl_env.load_scenario(scenario, periods=1000)
    played = simulate(scenario, np.arange(3), full_path=True)
    commitments = best_commitments(played.market, 1, 0.2)
    for posted, best in zip(played.path["price"][:, :, 1], commitments, strict=True):
        shares = (posted[:, None] == best.prices).mean(axis=0)
        assert shares.sum() == pytest.approx(1)
        assert shares == pytest.approx(best.probabilities, abs=0.05)


def test_commit_refuses_more_than_one_rival():
    with pytest.raises(cdl_env.AgentError, match="not exactly two firms"):
        cdl_env.run("linear_3", firms=["commit", "cdl", "cdl"], markets=1, periods=2)
