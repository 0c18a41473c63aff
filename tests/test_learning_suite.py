"""The suite learning-v1 is fixed, and only learning can win it."""

import hashlib
import json
from importlib.resources import files

import numpy as np
import pytest

from cdl_env import Agent, Firm, load_scenario
from cdl_env.simulation.draws import draw_markets
from cdl_env.simulation.play import simulate
from cdl_env.suites import load_suite

SUITE = load_suite("learning-v1")
BY_NAME = {setting.name: setting for setting in SUITE.settings}
SHARES = np.geomspace(0.05, 1, 10)
MARKETS = 30


def test_the_suite_never_changes():
    described = [[each.to_dict(), SUITE.capabilities[each.name]] for each in SUITE.settings]
    text = json.dumps([described, SUITE.field], sort_keys=True)
    assert hashlib.sha256(text.encode()).hexdigest()[:12] == "7e0eee497e64"


def test_each_setting_is_a_scenario_file_that_stands_alone():
    folder = files("cdl_env.suites") / "learning_v1"
    paths = [path for path in folder.iterdir() if path.name.endswith(".toml")]
    assert len(paths) == len(SUITE.settings)
    for path in paths:
        setting = BY_NAME[path.name.removesuffix(".toml")]
        assert load_scenario(str(path), seed=setting.seed) == setting


def test_training_never_meets_the_curves_or_ranges_of_unseen():
    assert {each.market.demand for each in SUITE.training} == {"linear", "logit", "exponential"}
    unseen = [each for each in SUITE.settings if each not in SUITE.training]
    assert [SUITE.capabilities[each.name] for each in unseen] == ["unseen"] * 4
    assert not {each.market.demand for each in unseen} & {"linear", "logit", "exponential"}


def test_markets_differ_by_orders_of_magnitude_and_ranges_start_at_cost():
    for setting in SUITE.settings:
        market = draw_markets(setting, np.arange(3))
        assert market.min_price == pytest.approx(market.cost)
    market = draw_markets(BY_NAME["basics_logit"], np.arange(100))
    best = market.nash_prices
    margin = best - market.cost
    place = margin / (market.max_price - market.cost)
    spreads = [(best, 500), (market.mean_demand(best), 500), (margin / best, 8), (place, 8)]
    for values, least in spreads:
        assert values.max() / values.min() > least


def test_profit_has_two_peaks_and_either_may_be_the_higher():
    market = draw_markets(BY_NAME["unseen_two_peaks"], np.arange(100))
    prices = np.linspace(market.min_price, market.max_price, 400)
    profit = np.array([market.profit(each)[:, 0] for each in prices])
    is_peak = (profit[1:-1] > profit[:-2]) & (profit[1:-1] > profit[2:])
    assert (is_peak.sum(axis=0) == 2).mean() > 0.9
    lower_is_best = is_peak.argmax(axis=0) + 1 == profit.argmax(axis=0)
    assert 0.2 < lower_is_best.mean() < 0.8
    assert (market.best_response(prices[0])[1][:, 0] >= profit.max(axis=0) * (1 - 1e-9)).all()


class EveryShare(Agent):
    """Posts each of ``SHARES`` of its range, in a batch that has each market once for each."""

    def act(self, observation):
        seat = self.seat
        return seat.min_price + np.repeat(SHARES, MARKETS) * (seat.max_price - seat.min_price)

    def hold(self, observation):
        return self.seat.periods


def loss(setting, agent, copies=1):
    # Fixed prices lose alike at any horizon, except that demand has had less time to move.
    scenario = load_scenario(setting, firms=[Firm(agent), *setting.firms[1:]], periods=100)
    played = simulate(scenario, np.tile(np.arange(MARKETS), copies))
    return played.metrics["revenue_loss"][:, -1, 0].reshape(copies, MARKETS).mean(axis=1)


@pytest.mark.parametrize(("agent", "copies"), [(EveryShare, len(SHARES)), ("keep", 1)])
def test_ignoring_sales_loses_over_a_tenth_even_with_the_best_share_for_each_setting(agent, copies):
    losses = {}
    for setting in SUITE.settings:
        best = loss(setting, agent, copies).min()
        losses.setdefault(SUITE.capabilities[setting.name], []).append(best)
    assert np.mean([np.mean(each) for each in losses.values()]) > 0.1
