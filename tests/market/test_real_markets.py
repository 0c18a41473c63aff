"""Markets outside the paper's: their sizes, noise, first prices and ways to be stated."""

import tomllib

import numpy as np
import pytest
import tomli_w
from scipy.optimize import minimize, minimize_scalar

from cdl_env import Demand, InputError, load_scenario
from cdl_env.market import Logit
from cdl_env.simulation.draws import draw_markets, pinned
from cdl_env.simulation.play import simulate

FAMILIES = ["linear", "logit", "exponential", "semilog", "loglog"]
SHOP = {
    "price": [2.0, 3.5, 12.0],
    "units": [900, 400, 50],
    "elasticity": [-3.0, -2.5, -4.0],
    "cost": [1.2, 2.0, 9.0],
    "diversion": [0.3, 0.5, 0.2],
}


def scenario(firms=2, periods=10, **market):
    return load_scenario({"firms": firms, "periods": periods, "market": market})


def drawn(markets=1, firms=2, **market):
    return draw_markets(scenario(firms, **market), np.arange(markets))


@pytest.mark.parametrize("beta", [0.7, 1.0, 1.2, 3.0])
def test_loglog_demand_and_its_best_response(beta):
    market = drawn(
        demand="loglog", alpha=2, beta=beta, gamma=0.4, cost=1, min_price=0.5, max_price=4
    )
    assert market.mean_demand([2, 3])[0] == pytest.approx(
        np.exp(2) * np.array([2**-beta * 3**0.4, 3**-beta * 2**0.4])
    )
    found = minimize_scalar(
        lambda p: -market.profit([p, 3])[0, 0], bounds=(0.5, 4), options={"xatol": 1e-9}
    )
    assert market.best_response([2, 3])[0][0, 0] == pytest.approx(found.x, rel=1e-6)


@pytest.mark.parametrize("demand", FAMILIES)
def test_a_market_stated_as_a_business_knows_it(demand):
    market, price = drawn(firms=3, demand=demand, **SHOP), np.array(SHOP["price"])
    units = market.mean_demand(price)[0]
    moves = np.diag(1e-6 * price)
    slopes = np.array(
        [
            (market.mean_demand(price + h) - market.mean_demand(price - h))[0] / (2 * h.sum())
            for h in moves
        ]
    )
    own = np.diag(slopes)
    assert units == pytest.approx(SHOP["units"])
    assert own * price / units == pytest.approx(SHOP["elasticity"])
    assert (own - slopes.sum(axis=1)) / own == pytest.approx(SHOP["diversion"])
    assert market.first_price[0] == pytest.approx(price)
    assert (market.min_price[0].tolist(), market.max_price[0].tolist()) == (
        SHOP["cost"],
        (2 * price).tolist(),
    )


@pytest.mark.parametrize("demand", FAMILIES)
def test_prices_that_meet_lerners_rule_are_nash_and_monopoly_is_the_joint_optimum(demand):
    price, elasticity = np.array(SHOP["price"]), np.array(SHOP["elasticity"])
    market = drawn(
        firms=3, demand=demand, **SHOP | {"cost": price * (1 + 1 / elasticity)}, size=[1, 2, 3]
    )
    assert market.nash_prices[0] == pytest.approx(price)
    bounds = list(zip(market.min_price[0], market.max_price[0], strict=True))
    best = minimize(
        lambda p: -market.profit(p).sum(), price, bounds=bounds, method="Powell", tol=1e-10
    )
    assert market.profit(market.monopoly_prices).sum() >= -best.fun * (1 - 1e-8)


def test_size_scales_money_and_leaves_prices():
    plain, sized = (
        simulate(load_scenario("logit", size=size, periods=100, mechanism="adaptive"), np.arange(3))
        for size in (None, 200)
    )
    assert sized.metrics["profit"] == pytest.approx(200 * plain.metrics["profit"])
    assert sized.metrics["revenue_loss"] == pytest.approx(plain.metrics["revenue_loss"])
    assert sized.monopoly()[0] == pytest.approx(plain.monopoly()[0])


def test_floor_stops_mean_demand_at_zero():
    markets = [drawn(alpha=1, beta=1, gamma=0, max_price=3, floor=floor) for floor in (False, True)]
    assert [market.mean_demand(3)[0, 0] for market in markets] == [-2, 0]


@pytest.mark.parametrize(
    ("noise", "sd"),
    [
        ({"kind": "lognormal", "relative": [0.5, 0.1]}, [4, 0.2]),
        ({"sd": [1, 0]}, [1, 0]),
        ({"kind": "uniform", "relative": [0.2, 0.4]}, [1, 2]),
    ],
)
def test_noise_has_its_mean_and_each_firms_size(noise, sd):
    market = scenario(["nash"] * 2, 50, alpha=[16, 4], beta=1, gamma=0, max_price=9, noise=noise)
    sales = simulate(market, np.arange(2000), full_path=True).path["sales"].reshape(-1, 2)
    assert sales.mean(axis=0) == pytest.approx([8, 2], rel=0.01)
    assert sales.std(axis=0) == pytest.approx(sd, rel=0.02, abs=1e-12)
    assert noise.get("kind") != "lognormal" or sales.min() > 0


@pytest.mark.parametrize("mechanism", ["cdl", "adaptive"])
def test_firms_and_platforms_start_at_the_first_price(mechanism):
    lineup = load_scenario(
        "linear", firms=["keep", "cdl"], first_price=[2, 3], mechanism=mechanism, periods=1
    )
    played = simulate(lineup, np.arange(2))
    assert played.metrics["base_price"][:, 0] == pytest.approx(np.array([[2, 3]] * 2))
    kept = simulate(load_scenario(lineup, periods=30), np.arange(2), full_path=True).path["price"][
        :, :, 0
    ]
    assert (kept == 2).all()


@pytest.mark.parametrize("firms", [1, 2, 7])
def test_a_total_gamma_is_shared_among_rivals(firms):
    market = drawn(firms=firms, alpha=4, beta=1, gamma={"total": 0.6}, max_price=6)
    assert market.nash_prices == pytest.approx(4 / 1.4 if firms > 1 else 2)


def test_samples_are_drawn_together_and_survive_a_file():
    samples = {"alpha": {"samples": [3, [4, 5]]}, "gamma": {"samples": [0.1, [[0, 0.2], [0.3, 0]]]}}
    joint = scenario(**samples, beta=1, max_price=6)
    market = draw_markets(joint, np.arange(400))
    second = market.parameters["alpha"][:, 1] == 5
    assert second.mean() == pytest.approx(0.5, abs=0.08)
    assert market.parameters["gamma"][:, 1, 0] == pytest.approx(np.where(second, 0.3, 0.1))
    assert load_scenario(tomllib.loads(tomli_w.dumps(joint.to_dict()))) == joint


def test_a_pinned_scenario_is_its_first_market():
    varied = scenario(3, **SHOP | {"units": {"uniform": [50, 900]}}, demand="logit")
    first, all_alike = (
        draw_markets(varied, np.arange(1)),
        draw_markets(pinned(varied), np.arange(3)),
    )
    assert (all_alike.mean_demand(3) == first.mean_demand(3)).all()


class Sized(Demand):
    def mean(self, prices):
        return self.size * prices**-self.elasticity


def test_a_users_curve_may_name_its_parameters_like_the_keys_of_a_market():
    market = drawn(
        demand=Sized, parameters={"size": 8, "elasticity": 3}, min_price=1, max_price=3, size=5
    )
    assert market.mean_demand(2) == pytest.approx(5)


class Searched(Demand):
    def mean(self, prices):
        return Logit(self.alpha, self.beta).mean(prices)


@pytest.mark.parametrize(("demand", "precision"), [("logit", 1e-11), (Searched, 1e-5)])
@pytest.mark.parametrize("cost", [0, 0.05])
def test_a_range_that_does_not_bind_moves_no_benchmark(demand, precision, cost):
    narrow, wide = (
        drawn(demand=demand, alpha=1, beta=10, cost=cost, max_price=top) for top in (10, 1e15)
    )
    assert wide.nash_prices == pytest.approx(narrow.nash_prices, rel=precision)
    assert wide.monopoly_prices == pytest.approx(narrow.monopoly_prices, rel=precision)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha": 3}, "market.alpha: follows from price"),
        ({"units": None}, "market.units: is missing"),
        ({"diversion": 30}, "For 30%, write 0.3"),
        ({"elasticity": [-2, 2, -2]}, "market.elasticity"),
        ({"demand": "logit", "diversion": 0}, "market.diversion"),
        ({"max_price": 10}, "market.price: 12 is outside the range"),
        ({"first_price": 1}, "market.first_price: 1 is outside the range"),
        ({"price": [1, 2]}, "market.price: has 2 entries for 3 firms"),
        ({"price": "dear"}, "market.price: must be a number"),
        ({"size": 0}, "market.size"),
        ({"size": {"total": 2}}, "only gamma can be a total"),
        ({"noise": {"kind": "lognormal", "sd": 1}}, "give its size as relative"),
        ({"noise": {"sd": [1, 2]}}, "market.noise.sd: has 2 entries"),
        ({"size": {"samples": [1, 2]}, "units": {"samples": [1]}}, "equally many"),
        ({"demand": "loglog", "min_price": 0}, "undefined at 0"),
    ],
)
def test_a_mistake_names_its_field(change, message):
    with pytest.raises(InputError, match=message):
        scenario(3, **SHOP | change)
