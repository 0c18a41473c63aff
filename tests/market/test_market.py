import itertools

import numpy as np
import pytest
from scipy.special import expit, logsumexp, softmax, wrightomega

import cdl_env
from cdl_env.market.omega import wright_omega
from cdl_env.simulation.draws import draw_markets, noise_sd

FAMILIES = ["linear", "logit", "exponential", "semilog"]


def markets(preset, count=6, **overrides):
    return draw_markets(cdl_env.load_scenario(preset, **overrides), np.arange(count))


def formula(family, market, k, prices):
    """The paper's Examples 1 to 4 for market k, on any stack of price vectors."""
    alpha, beta = market.parameters["alpha"][k], market.parameters["beta"][k]
    if family == "logit":
        weights = np.exp(alpha - beta * prices)
        return weights / (1 + weights.sum(axis=-1, keepdims=True))
    x = np.log(prices) if family == "semilog" else prices
    index = alpha - beta * x + x @ market.parameters["gamma"][k].T
    demand = np.exp(index) if family == "exponential" else index
    return np.maximum(demand, 0) if market.floored else demand


def profits(family, market, k, prices):
    return (prices - market.cost[k]) * formula(family, market, k, prices)


def best_on_grid(family, market, k, prices, firm):
    trials = np.tile(prices, (20_001, 1))
    trials[:, firm] = np.linspace(market.min_price[k, firm], market.max_price[k, firm], len(trials))
    earned = profits(family, market, k, trials)[:, firm]
    return trials[earned.argmax(), firm], earned.max()


UNEQUAL = {"firms": 3, "cost": [0, 0.4, 1.1], "min_price": [0.1, 0.5, 1], "max_price": [9, 3, 14]}


@pytest.mark.parametrize("family", FAMILIES)
def test_demand_and_best_responses_match_brute_force(family):
    market = markets(family, **UNEQUAL)
    prices = np.random.default_rng(0).uniform(market.min_price, market.max_price)
    best, earned = market.best_response(prices)
    for k, firm in itertools.product(range(len(prices)), range(3)):
        np.testing.assert_allclose(
            market.mean_demand(prices)[k], formula(family, market, k, prices[k])
        )
        price, profit = best_on_grid(family, market, k, prices[k], firm)
        assert best[k, firm] == pytest.approx(price, abs=1e-3)
        assert earned[k, firm] == pytest.approx(profit, rel=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("changes", [{}, {"firms": 1}, UNEQUAL, {"noise": {"kind": "poisson"}}])
def test_no_firm_gains_by_leaving_the_nash_prices(family, changes):
    market = markets(family, **changes)
    for k, nash in enumerate(market.nash_prices):
        for firm in range(len(nash)):
            assert best_on_grid(family, market, k, nash, firm)[0] == pytest.approx(
                nash[firm], abs=1e-3
            )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"max_price": 25, "cost": [0.2, 1]},
        {"max_price": 25, "noise": {"kind": "poisson"}},
        UNEQUAL,
    ],
)
def test_monopoly_prices_beat_every_point_of_a_grid(family, changes):
    market = markets(family, **changes)
    for k, prices in enumerate(market.monopoly_prices):
        axes = np.linspace(
            market.min_price[k], market.max_price[k], 300 if len(prices) == 2 else 45
        ).T
        grid = np.stack(np.meshgrid(*axes), axis=-1)
        assert np.all((market.min_price[k] <= prices) & (prices <= market.max_price[k]))
        assert (
            profits(family, market, k, prices).sum()
            >= profits(family, market, k, grid).sum(-1).max() - 1e-9
        )


@pytest.mark.parametrize("gamma", [0.3, 0.995])
def test_linear_closed_forms(gamma):
    market = markets("linear", alpha=4, beta=1, gamma=gamma, cost=0.5, max_price=1000)
    np.testing.assert_allclose(market.nash_prices, (4 + 0.5) / (2 - gamma), rtol=1e-10)
    np.testing.assert_allclose(market.monopoly_prices, (4 / (1 - gamma) + 0.5) / 2, rtol=1e-6)


def test_nash_prices_where_best_responses_barely_contract():
    market = markets("linear", alpha=0.001, beta=1, gamma=1.999)
    np.testing.assert_allclose(market.nash_prices, 1.0, rtol=1e-8)


def test_the_prices_published_by_calvano_and_others():
    market = markets("logit", alpha=8, beta=4, cost=1)
    np.testing.assert_allclose(market.nash_prices, 1.47293, atol=5e-6)
    np.testing.assert_allclose(market.monopoly_prices, 1.92498, atol=5e-6)


def test_wright_omega_matches_scipy():
    points = np.concatenate([np.linspace(-60, 60, 2401), np.geomspace(60, 1e15, 50)])
    np.testing.assert_allclose(wright_omega(points), wrightomega(points), rtol=2e-14)


@pytest.mark.parametrize("family", ["linear", "logit", "exponential"])
@pytest.mark.parametrize("unit", [1e-4, 100, 1e6])
def test_prices_scale_with_the_currency(family, unit):
    def solved(unit):
        gamma = {} if family == "logit" else {"gamma": 0.15 / unit}
        market = markets(
            family, beta=[0.5 / unit, 0.7 / unit], cost=0.3 * unit, max_price=12 * unit, **gamma
        )
        return np.array([market.nash_prices, market.monopoly_prices]) / unit

    np.testing.assert_allclose(solved(unit), solved(1), rtol=1e-5)


@pytest.mark.parametrize(
    "alpha", [[900, 905, 890], [2000, 3, -2000], [-800, 1, 2], [459, 461, 460], [709, 709, 709]]
)
def test_logit_does_not_overflow(alpha):
    market = markets("logit", 1, firms=3, alpha=alpha, beta=1, max_price=5000)
    for prices in (market.min_price, market.nash_prices, market.monopoly_prices):
        shares = softmax([0, *(alpha - prices[0])])[1:]
        np.testing.assert_allclose(market.mean_demand(prices)[0], shares, rtol=1e-9, atol=1e-300)
    # The first-order condition of logit demand.
    np.testing.assert_allclose(
        market.nash_prices * (1 - market.mean_demand(market.nash_prices)), 1, rtol=1e-6
    )


@pytest.mark.parametrize("alpha", [5, 300, 460, 900])
def test_steep_logit_best_responses_at_scattered_prices(alpha):
    market = markets("logit", 300, firms=5, alpha=alpha, beta=1, max_price=1.1 * alpha)
    prices = np.random.default_rng(0).uniform(market.min_price, market.max_price)
    utilities = np.hstack([alpha - prices, np.zeros((300, 1))])
    index = alpha - np.stack(
        [logsumexp(np.delete(utilities, firm, 1), axis=1) for firm in range(5)], axis=1
    )
    best = np.clip(1 + wrightomega(index - 1).real, market.min_price, market.max_price)
    np.testing.assert_allclose(
        market.mean_demand(prices), expit(index - prices), rtol=1e-10, atol=1e-290
    )
    np.testing.assert_allclose(
        market.best_response(prices), [best, best * expit(index - best)], rtol=1e-10
    )


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_order_of_arrays_in_memory_changes_nothing(family):
    market = markets(family, **UNEQUAL)
    prices = np.random.default_rng(0).uniform(market.min_price, market.max_price)
    given = prices, market.cost, market.min_price, market.max_price
    turned = market.curve(
        **{name: np.asfortranarray(values) for name, values in market.parameters.items()}
    )
    assert np.array_equal(turned.mean(np.asfortranarray(prices)), market.demand.mean(prices))
    np.testing.assert_allclose(
        turned.best_response(*map(np.asfortranarray, given)),
        market.demand.best_response(*given),
        rtol=1e-13,
    )


class OwnLogit(cdl_env.Demand):
    def mean(self, prices):
        weights = np.exp(self.quality - self.beta * prices)
        return weights / (1 + weights.sum(axis=1, keepdims=True))


def test_a_users_curve_is_solved_as_well_as_the_closed_form():
    shared = {"beta": [0.4, 0.6], "cost": 0.5, "max_price": 30}
    own = markets("logit", 2, demand=OwnLogit, alpha=None, parameters={"quality": [3, 4]}, **shared)
    exact = markets("logit", 2, alpha=[3, 4], **shared)
    np.testing.assert_allclose(own.nash_prices, exact.nash_prices, rtol=1e-5)
    np.testing.assert_allclose(own.monopoly_prices, exact.monopoly_prices, rtol=1e-5)


def straight(curve, prices):
    return curve.alpha - curve.beta * prices


def closed_form(curve, prices, cost, low, high):
    best = np.clip((curve.alpha / curve.beta + cost) / 2, low, high)
    return best, curve.mean(best)


def own_curve(**methods):
    curve = type("Mine", (cdl_env.Demand,), {"mean": straight} | methods)
    return markets("linear", demand=curve, alpha=4, beta=1, cost=[0, 1], max_price=[1, 6])


def test_a_users_closed_form_is_used():
    assert own_curve(best_response=closed_form).nash_prices.tolist() == [[1, 2.5]] * 6


@pytest.mark.parametrize(
    ("method", "body", "message"),
    [
        ("mean", lambda curve, p: np.exp(-p) / (1 + np.exp(-p).sum()), "axis=1"),
        ("mean", lambda curve, p: straight(curve, p) + p.mean() / 2, "axis=1"),
        ("mean", lambda curve, p: straight(curve, p) + p[::-1] / 2, "axis=1"),
        ("mean", lambda curve, p: np.subtract(4, p, out=p), "unchanged"),
        ("mean", lambda curve, p: np.subtract(curve.alpha, p, out=curve.alpha), "unchanged"),
        ("mean", lambda curve, p: np.random.default_rng().normal(4 - p), "no noise"),
        ("best_response", lambda *given: closed_form(*given)[0], "must return the best prices and"),
        ("best_response", lambda curve, p, c, low, high: closed_form(curve, p, c, 0, 9), "clip it"),
        ("best_response", lambda curve, p, c, *ends: closed_form(curve, p, 0, *ends), "earns less"),
        (
            "best_response",
            lambda curve, p, *rest: (closed_form(curve, p, *rest)[0], curve.mean(p)),
            "not mean's",
        ),
        ("best_response", lambda curve, p: p, "raised TypeError"),
    ],
)
def test_a_users_curve_that_would_give_wrong_numbers_is_refused(method, body, message):
    with pytest.raises(cdl_env.InputError, match=rf"market\.demand: .*{message}"):
        own_curve(**{method: body})


@pytest.mark.parametrize("firms", [2, 5])
@pytest.mark.parametrize("closeness", [0.995, 0.9999])
def test_monopoly_prices_of_very_close_substitutes(firms, closeness):
    market = markets(
        "linear", firms=firms, beta=1, gamma=closeness / (firms - 1), cost=1, max_price=1e6
    )
    slopes = np.eye(firms) - market.parameters["gamma"][0]
    expected = (np.linalg.solve(slopes, market.parameters["alpha"].T).T + 1) / 2
    np.testing.assert_allclose(market.monopoly_prices, expected, rtol=1e-8)


def test_monopoly_with_poisson_sales_finds_which_firms_should_price_themselves_out():
    market = markets("linear_5", 15, noise={"kind": "poisson"}, max_price=20)
    grid = np.array(list(itertools.product([8, 10, 12, 14, 16, 18, 20], repeat=5)), float)
    for k, prices in enumerate(market.monopoly_prices):
        assert (
            profits("linear", market, k, prices).sum()
            >= profits("linear", market, k, grid).sum(axis=1).max()
        )


class Pennies(cdl_env.Demand):
    """Firm 0 wants to match its rival's price, and firm 1 to avoid it: no pure equilibrium."""

    def mean(self, prices):
        gap = (prices[:, 0] - prices[:, 1]) ** 2
        return np.stack([30 - gap, 1 + gap], axis=1) / prices


@pytest.mark.slow
def test_a_game_with_no_equilibrium_has_no_nash_price():
    market = markets("linear", 1, demand=Pennies, min_price=1)
    assert np.isnan(market.nash_prices).all()
    with pytest.raises(cdl_env.SolverError, match="no equilibrium"):
        market.equilibrium(market.min_price, np.ones(2, bool))


def test_relative_noise_is_a_share_of_mean_nash_demand():
    scenario = cdl_env.load_scenario(alpha=4, beta=1, gamma=0.5, noise={"relative": 0.1})
    assert noise_sd(scenario, draw_markets(scenario, np.arange(1))) == pytest.approx(0.1 * 4 / 1.5)


def test_gamma_matrix_has_a_row_for_each_firms_demand():
    market = markets("linear", 1, alpha=4, beta=1, gamma=[[0, 0.5], [0.1, 0]])
    np.testing.assert_allclose(market.mean_demand([1, 2]), [[4 - 1 + 0.5 * 2, 4 - 2 + 0.1 * 1]])
