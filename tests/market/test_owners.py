"""Owners of several products, and the platform's commission."""

import itertools

import numpy as np
import pytest

from cdl_env import Demand, InputError, load_scenario
from cdl_env.market import SolverError
from cdl_env.market.path import benchmark
from cdl_env.market.seasons import dynamic_programme, fluid_optimum
from cdl_env.simulation.draws import draw_markets

FAMILIES = ["linear", "logit", "exponential", "semilog", "loglog"]


def drawn(scenario, count=1, **changes):
    return draw_markets(load_scenario(scenario, **changes), np.arange(count))


def varied(demand, count, **changes):
    market = {
        "demand": demand,
        "price": {"uniform": [8, 12]},
        "units": {"uniform": [50, 150]},
        "elasticity": {"uniform": [1.5, 4]},
        "diversion": {"uniform": [0.2, 0.7]},
        "cost": {"uniform": [2, 6]},
        "min_price": 2,
        "max_price": {"uniform": [15, 40]},
        "owners": [0, 1, 0, 0],
    }
    return drawn({"firms": 4, "market": market | changes}, count)


def most_by_brute_force(market, prices, seats, points):
    """The most that the products in ``seats`` earn together at any of ``points`` prices each."""
    shares = np.array(list(itertools.product(np.linspace(0, 1, points), repeat=len(seats))))
    most = []
    for row in range(len(prices)):
        copies = market.take(np.full(len(shares), row))
        low, high = market.min_price[row, seats], market.max_price[row, seats]
        trial = copies.shaped(prices[row])
        trial[:, seats] = low + shares * (high - low)
        most.append(copies.profit(copies.on_grid(trial))[:, seats].sum(axis=1).max())
    return np.array(most)


@pytest.mark.parametrize(
    ("owners", "first", "third"),
    [
        ([0, 1, 2, 3], 1.58072, 1.68072),
        ([0, 0, 1, 2], 1.66357, 1.68439),
        (["B", "B", "A", "A"], 1.67151, 1.77151),
        ([7, 7, 7, 7], 1.85891, 1.95891),
    ],
)
def test_nash_prices_are_those_of_pyblp(owners, first, third):
    nash = drawn("owners", owners=owners).nash_prices[0]
    assert nash == pytest.approx([first, first, third, third - 0.2], abs=1e-5)


@pytest.mark.parametrize(
    ("demand", "changes"),
    [
        *((demand, {}) for demand in FAMILIES),
        ("linear", {"floor": True}),
        ("semilog", {"floor": True, "size": {"uniform": [0.5, 2]}}),
        ("logit", {"price_step": 2, "max_price": 30}),
    ],
)
def test_no_prices_on_a_grid_beat_an_owners_best_response(demand, changes):
    market = varied(demand, 20, **changes)
    prices = market.first_price
    best, profit = market.best_response(prices)
    seats = [0, 2, 3]
    there = np.where(np.isin(range(4), seats), best, prices)
    assert profit[:, seats] == pytest.approx(market.profit(there)[:, seats])
    most = most_by_brute_force(market, prices, seats, 15)
    assert np.all(profit[:, seats].sum(axis=1) >= most * (1 - 1e-9))


def test_products_that_may_not_move_still_count_for_their_owner():
    market = drawn("linear_3", alpha=4, beta=1, gamma=0.25, owners=[0, 0, 1])
    best, _ = market.best_response([1, 2, 3], movers=np.array([True, False, True]))
    index = 4 + 0.25 * (2 + 3)
    diverted = 0.25 * 2
    assert best[0] == pytest.approx([(index + diverted) / 2, 2, (4 + 0.25 * (1 + 2)) / 2])


class OwnLogit(Demand):
    def mean(self, prices):
        weights = np.exp(self.alpha - self.beta * prices)
        return weights / (1 + weights.sum(axis=1, keepdims=True))


def test_a_users_curve_gets_the_answers_of_the_family_that_it_copies():
    own = drawn("owners", demand=OwnLogit, owners=[0, 0, 1, 2])
    assert own.nash_prices[0, [0, 2]] == pytest.approx([1.66357, 1.68439], abs=2e-5)


def test_under_a_price_step_no_owner_gains_by_leaving_nash():
    market = drawn("owners", price_step=0.1, min_price=1)
    nash = market.nash_prices
    for seats in market.portfolios:
        most = most_by_brute_force(market, nash, seats, 21)
        assert market.profit(nash)[:, seats].sum() == pytest.approx(most[0])


def test_the_size_of_one_product_moves_its_owners_prices():
    step = {"parameter": "size", "firms": [0], "step": {"at": 0, "factor": 2}}
    prices, _ = benchmark(drawn("owners", changes=[step]), "nash", np.array([3]))
    assert prices[:, 0] == pytest.approx(drawn("owners", size=[2, 1, 1, 1]).nash_prices)


@pytest.mark.parametrize("rule", [{"cheapest_share": 0.3}, {"stock": {"units": 1, "season": 5}}])
def test_a_joint_best_response_that_cannot_be_found_has_a_reason(rule):
    market = drawn("owners", **rule)
    assert "an owner has several products" in market.no_benchmarks_reason
    assert np.isnan(market.nash_prices).all()
    assert drawn("owners", owners=[0, 1, 2, 3], **rule).has_benchmarks


def test_asking_for_it_anyway_is_refused():
    with pytest.raises(SolverError, match=r"market\.owners"):
        drawn("owners", cheapest_share=0.3).best_response(2)


@pytest.mark.parametrize("owners", [None, [0, 0, 1, 1]])
def test_a_commission_is_the_game_with_a_higher_cost(owners):
    charged = drawn("owners", owners=owners, commission=0.2, cost=1)
    dearer = drawn("owners", owners=owners, cost=1.25)
    assert charged.nash_prices == pytest.approx(dearer.nash_prices)
    assert charged.monopoly_prices == pytest.approx(dearer.monopoly_prices)
    assert charged.profit(2) == pytest.approx((0.8 * 2 - 1) * charged.mean_demand(2))
    assert charged.best_response(2)[1] == pytest.approx(0.8 * dearer.best_response(2)[1])


def test_unsold_stock_pays_no_commission():
    stock = {"units": 4, "season": 1, "salvage": 3}
    nobody_buys = {"demand": "linear", "alpha": 0.5, "beta": 1, "min_price": 1, "max_price": 2}
    rest = {"commission": 0.2, "stock": stock, "noise": {"kind": "poisson"}}
    market = drawn({"firms": 1, "market": nobody_buys | rest})
    bound, _ = fluid_optimum(market, market.max_price, np.zeros((1, 1), bool), market.stock.units)
    assert [bound.item(), dynamic_programme(market)[0].item()] == pytest.approx([12, 12])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"owners": [0, 0, 1]}, "market.owners: has 3 entries for 4 firms"),
        ({"owners": [0, 0, "A", "A"]}, "market.owners: must list each product's owner"),
        ({"owners": 0}, "market.owners: must list"),
        ({"commission": 15}, "market.commission: .* write 0.15"),
        ({"commission": 0.9}, "market.commission: leaves no firm a margin"),
        ({"objective": "joined"}, "platform.objective: .* Did you mean 'joint'"),
    ],
)
def test_a_mistake_names_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario("owners", **changes)
