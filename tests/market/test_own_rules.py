"""The options of a user's rule, and the rules under which regret would be wrong."""

import numpy as np
import pytest
from rule_markets import market_of, play

from cdl_env import Firm, InputError, MarketRule, load_scenario
from cdl_env.simulation.own_code import rule_options


class Tax(MarketRule):
    stepped = False

    def __init__(self, rate: float = 0.0):
        self.rate = rate

    def demand(self, curve, prices):
        return curve(prices * (1 + self.rate))

    long_run = demand


class Levy(MarketRule):
    keeps_sales = True

    def settle(self, prices, sales):
        self.due = 0.3 * prices * sales

    def payments(self):
        return -self.due

    def long_run(self, curve, prices):
        return curve(prices)


class Boom(MarketRule):
    """Demand doubles after some periods, or else once a firm has held its price."""

    keeps_sales = True

    def __init__(self, after: int | None = None):
        self.after = after
        self.period = 0
        self.last = None
        self.factor = 1

    def demand(self, curve, prices):
        return self.factor * curve(prices)

    def settle(self, prices, sales):
        self.period += 1
        held = np.array_equal(prices, self.last)
        if self.period == self.after or (self.after is None and held):
            self.factor = 2
        self.last = prices

    long_run = demand


def under(rules, **changes):
    usual = {"firms": ["nash"] * 2, "alpha": 3, "beta": 1, "gamma": 0.5, "markets": 2, "periods": 5}
    return load_scenario("linear", rules=rules, **usual | changes)


TAX = f"{__name__}:Tax"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rules", "changes"),
    [
        ([f"{TAX}:rate=0.25"], {}),
        ([{"rule": TAX, "rate": 0.25}], {}),
        (Firm(Tax, rate=0.25), {}),
        (f"{TAX}:rate=0.5", {"rules.0.rate": 0.25}),
        ([Tax], {"rules.rate": "0.25"}),
    ],
)
def test_a_rule_takes_options_as_an_agent_does(rules, changes):
    scenario = under(rules, **changes)
    assert rule_options(scenario) == [("Tax", {"rate"})]
    for each in (scenario, load_scenario(scenario.to_dict())):
        assert market_of(each).nash_prices == pytest.approx(2 / 1.25, rel=1e-5)


def test_a_misspelt_option_is_named():
    with pytest.raises(InputError, match=r"market\.rules: .* no option 'rte'. Did you mean 'rate'"):
        market_of(under([f"{TAX}:rte=1"]))


@pytest.mark.parametrize(
    ("rule", "reason"), [(Levy, "makes payments"), (Firm(Boom, after=140), "changes during play")]
)
def test_scores_that_would_be_wrong_are_null_and_the_run_goes_on(rule, reason):
    played = play(under([rule], periods=150))
    assert reason in played.market.no_benchmarks_reason
    finals = played.finals()
    assert finals["mean_price"] == pytest.approx(2, rel=1e-5)
    for name in ("regret", "revenue_loss", "nash_distance", "nash_profit", "monopoly_profit"):
        assert np.isnan(finals[name]).all()


def test_a_change_after_the_horizon_leaves_regret_alone():
    played = play(under([Firm(Boom, after=140)], periods=40))
    assert played.metrics["regret"] == pytest.approx(0, abs=1e-6)


def test_a_change_that_only_real_play_brings_about_stops_the_run():
    with pytest.raises(InputError, match=r"Boom\.long_run changed during play"):
        play(under([Boom], periods=40))
