import json
import shlex

import numpy as np
import pytest

import cdl_env
from cdl_env.diagnostics.markets import firms_named, market_warnings
from cdl_env.market.assumptions import market_faults
from cdl_env.platform import CDLPlatform
from cdl_env.scenario import preset_names
from cdl_env.simulation.draws import draw_markets

KETTLES = {
    "periods": 365,
    "markets": 40,
    "firms": 4,
    "market": {"alpha": 400, "beta": 10, "gamma": 2, "cost": 30, "min_price": 30, "max_price": 80}
    | {"noise": {"kind": "poisson"}},
}
EXACT = {"alpha": 4, "beta": 1, "gamma": 0.5, "markets": 3}


class Rising(cdl_env.Demand):
    def mean(self, prices):
        return 1 + prices


class Deaf(CDLPlatform):
    def compute_equilibrium(self, reports):
        return self.min_price + 0.5


NULL_SCORES = {
    "buy_box": "No Nash equilibrium in pure strategies",
    "klein": "Consumer surplus is null",
    "stock": "With limited stock",
    "stock_duopoly": "With limited stock",
}


@pytest.mark.parametrize("name", preset_names())
def test_a_preset_warns_of_nothing_but_its_null_scores(name):
    scenario = cdl_env.load_scenario(name)
    periods = scenario.periods if scenario.periods <= 10_000 else 100
    warnings = cdl_env.run(scenario, periods=periods, workers=1).warnings
    assert warnings == market_warnings(scenario)
    assert [warning.startswith(NULL_SCORES.get(name, "?")) for warning in warnings] == [True] * (
        name in NULL_SCORES
    )


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"gamma": 0}, []),
        (
            {"gamma": [[0, 2.0], [0.1, 0]], "max_price": 50},
            [],
        ),  # the second firm's price is in other units
        ({"cost": 1, "min_price": 1}, []),
        ({"gamma": -0.2}, ["complements"]),
        ({"gamma": 1.2, "max_price": 50}, ["diagonal dominance"]),
        ({"gamma": 2.5}, ["diagonal dominance", "limit max_price for both firms in all 3 markets"]),
        ({"max_price": [6, 2.6]}, ["limit max_price for firm 1 in"]),
        ({"min_price": [3, 0], "names": ["Acme", "Bolt"]}, ["limit min_price for Acme in"]),
        ({"cost": [0, 1]}, ["starts below cost for firm 1"]),
        (
            {"alpha": [6, 0.1], "gamma": 0.1, "min_price": 2},
            ["negative at the Nash prices for firm 1"],
        ),
        (
            {"alpha": [6, 0.1], "gamma": 0.1, "min_price": 2, "noise.kind": "poisson"},
            ["no profit at the Nash"],
        ),
        ({"demand": Rising}, ["does not fall", "limit max_price"]),
    ],
)
def test_a_senseless_market_is_named_with_its_firms(changes, expected):
    warnings = market_warnings(cdl_env.load_scenario(**EXACT | changes))
    assert len(warnings) == len(expected)
    assert all(part in warning for part, warning in zip(expected, warnings, strict=True))


def test_a_fault_of_one_firm_in_few_markets_is_not_told_of_both_in_all():
    scenario = cdl_env.load_scenario(
        **EXACT | {"markets": 40, "max_price": [2.6, {"uniform": [2, 6]}]}
    )
    on_limit = market_faults(draw_markets(scenario, np.arange(40)))["on_max_price"].sum(axis=0)
    assert 0 < on_limit[1] < on_limit[0] <= 40
    (warning,) = market_warnings(scenario)
    assert "for one or more firms (most often firm 0) in" in warning


def test_the_count_of_markets_on_a_limit_is_the_closed_forms():
    scenario = cdl_env.load_scenario("linear", max_price=4.5, markets=5000)
    alpha, beta, gamma = map(
        draw_markets(scenario, np.arange(1000)).parameters.get, ("alpha", "beta", "gamma")
    )
    free = np.linalg.solve(2 * beta[:, :, None] * np.eye(2) - gamma, alpha[:, :, None])
    (warning,) = market_warnings(scenario)
    assert f"in {(free > 4.5).any(axis=(1, 2)).sum()} of the first 1,000 markets" in warning


@pytest.mark.parametrize(("gamma", "broken"), [(1.9, False), (2.1, True)])
def test_dominance_is_judged_on_best_responses_that_no_limit_holds(gamma, broken):
    class Complements(cdl_env.Demand):
        def mean(
            self, prices
        ):  # a free best response falls by γ / 2 for each unit of the rival's price
            return 40 - prices - gamma * prices[:, ::-1]

    faults = market_faults(draw_markets(cdl_env.load_scenario(demand=Complements), np.arange(1)))
    assert faults["on_max_price"].all()
    assert faults["no_dominance"].any() == broken


def test_a_third_firm_on_the_two_firm_preset_is_warned_of():
    dominance, limit, *_ = cdl_env.run("linear", firms=3, markets=20, periods=200).warnings
    assert "gamma = { total" in dominance
    assert "Raise max_price" in limit
    with pytest.warns(cdl_env.MarketWarning) as caught:
        cdl_env.parallel_env("linear", firms=3)
    assert "dominance" in str(caught[0].message)


@pytest.mark.parametrize(
    ("source", "changes", "unfinished"),
    [
        (KETTLES, {}, False),
        (KETTLES, {"firms": ["cdl:mechanism=cdl"] * 4, "mechanism": "adaptive"}, False),
        ("linear", {"mechanism": Deaf, "periods": 500}, False),
        ("linear", {"initial_interval": 500, "periods": 1000}, True),
    ],
)
def test_a_failing_mechanism_gets_its_loss_and_only_a_certain_cause(source, changes, unfinished):
    failed = cdl_env.run(source, **changes, workers=1)
    (warning,) = failed.warnings
    loss = np.mean([firm.revenue_loss.mean for firm in failed.firms])
    cause = " The run ended before its first stage did, so play more periods." * unfinished
    assert f"loses {loss:.0%} of best-response profit.{cause} To see whether" in warning


def test_the_command_in_the_warning_tries_the_other_mechanisms_against_the_same_rival(cdl):
    (warning,) = cdl_env.run(firms=["cdl", "random"], periods=500, markets=10).warnings
    assert "for firm 0" in warning
    command = shlex.split(warning.split("`")[1].replace("SCENARIO", "linear"))
    summary = json.loads(cdl(*command[1:], "--periods", 20, "--markets", 2, "--json").out)
    assert {"cdl", "adaptive", "robust"} <= set(summary["agents"])
    assert summary["rivals"] == "random"


def test_firms_that_follow_no_mechanism_get_no_warning_however_much_they_lose():
    assert cdl_env.run(firms=["random", "random"], periods=50).warnings == []


def test_prices_out_of_range_are_counted():
    class Greedy(cdl_env.Agent):
        def act(self, observation):
            return 7 if observation.period < 10 else 3

    (warning,) = cdl_env.run(firms=["random", Greedy], periods=40, markets=3).warnings
    assert warning.startswith("25.0% of the prices of firm 1 (Greedy) were outside")


def test_many_firms_are_named_briefly():
    scenario = cdl_env.load_scenario(firms=9)
    named = [firms_named(scenario, range(count)) for count in (1, 3, 8, 9)]
    assert named == ["firm 0", "firms 0, 1 and 2", "firms 0, 1, 2 and 5 more", "all 9 firms"]


@pytest.mark.parametrize(
    ("demand", "parameter", "scale", "amplitude", "warned"),
    [
        ("exponential", "alpha", 1, 0.2, True),  # alpha is about 8, so sales swing by exp(±1.6)
        ("exponential", "alpha", 1, 0.02, False),
        ("exponential", "size", 1, 0.7, False),
        ("exponential", "beta", 1000, 0.1, False),
        ("loglog", "beta", 1, 0.1, False),
        ("loglog", "beta", 1000, 0.1, True),  # the same market in other units: 2,400^0.3 is 10
    ],
)
def test_a_factor_on_a_logarithm_is_warned_of_where_it_swings_sales(
    demand, parameter, scale, amplitude, warned
):
    market = {
        "demand": demand,
        "price": 2.4 * scale,
        "cost": 1.6 * scale,
        "units": 900,
        "elasticity": -3,
    }
    change = {"parameter": parameter, "season": {"period": 52, "amplitude": amplitude}}
    scenario = cdl_env.load_scenario(
        {"firms": 2, "market": market | {"diversion": 0.4, "changes": [change]}}
    )
    assert ["double or halve" in warning for warning in market_warnings(scenario)] == [
        True
    ] * warned


@pytest.mark.parametrize(
    ("change", "warned"),
    [({}, True), ({"floor": True}, False), ({"floor": False}, False), ({"max_price": 2.6}, False)],
)
def test_a_business_is_told_when_its_range_reaches_negative_sales(change, warned):
    # Its line reaches 0 at a price of 2 × (1 + 1/3).
    market = {"price": 2, "units": 100, "elasticity": -3, "cost": 4 / 3, "diversion": 0.3, **change}
    found = market_warnings(cdl_env.load_scenario({"firms": 2, "market": market}))
    assert ["negative at high prices for both firms" in warning for warning in found] == [
        True
    ] * warned


@pytest.mark.parametrize(("stranded", "warned"), [(0, False), (2, True), (20, False)])
def test_a_few_markets_that_make_up_most_of_a_mean_loss_are_named(stranded, warned):
    class Stranded(cdl_env.Agent):
        def act(self, observation):
            rows = np.arange(self.seat.markets)
            return np.where((rows >= 3) & (rows < 3 + stranded), 0.0, 2.4)

    # Against a price of 2 the best is 2.5. So 2.4 loses 0.16%, and 0 loses all.
    setting = EXACT | {"markets": 40, "periods": 5}
    warnings = cdl_env.run(firms=[Stranded, "fixed:price=2"], **setting).warnings
    mine = [warning for warning in warnings if "For firm 0" in warning]
    assert len(mine) == warned
    for warning in mine:
        assert "97% of it comes from 2 of the 40 markets" in warning
        assert "the median 0.160%" in warning
        assert "market 3 " in warning
