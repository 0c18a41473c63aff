"""The suite retail-v1, and tournaments on markets that move."""

import hashlib
import json

import numpy as np
import pytest

import cdl_env
from cdl_env import load_scenario
from cdl_env.report.results import build_page
from cdl_env.simulation.draws import draw_markets
from cdl_env.simulation.play import simulate
from cdl_env.suites import load_suite
from cdl_env.suites.suite import DEFAULT_FIELD


def test_the_suite_never_changes():
    suite = load_suite("retail-v1")
    described = [
        [s.name, s.seed, s.markets, s.periods, len(s.firms), s.to_dict()["market"]]
        for s in suite.settings
    ]
    assert (
        hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:12]
        == "b65f42e592fd"
    )
    assert suite.field == (*DEFAULT_FIELD, "keep", "robust")


@pytest.mark.parametrize(
    "setting", load_suite("retail-v1", periods=104).settings, ids=lambda setting: setting.name
)
def test_a_market_is_like_a_retailers_and_starts_near_nash(setting):
    market = draw_markets(setting, np.arange(200))
    today, listed = (
        market.first_price,
        load_scenario(f"retail_{setting.name.removesuffix('_104')}").market,
    )
    units = dict(zip(listed.price, listed.units, strict=True))
    assert market.mean_demand(today) == pytest.approx(np.vectorize(units.get)(today))
    scored_seats = today if len(setting.firms) == 2 else today[:, 0]
    assert set(scored_seats.ravel()) == set(listed.price)
    assert np.abs(market.nash_prices / today - 1).max() < 0.21
    nudged = today * (1 + 1e-6 * (np.arange(today.shape[1]) == 0))
    elasticity = (market.mean_demand(nudged) / market.mean_demand(today) - 1)[:, 0] / 1e-6
    assert -5 < elasticity.min() < elasticity.max() < -1.4


@pytest.mark.slow
def test_each_horizon_has_the_standings_of_a_tournament_of_that_length():
    def play(**options):
        return cdl_env.tournament(
            ["keep", "cdl"], suite="retail-v1", markets=3, workers=1, **options
        )

    both, short = play(), play(periods=104)
    assert list(both.horizons) == [104, 1000]
    for key in ("pairings", "games"):
        assert both.summary["horizons"][0][key] == short.summary[key]
    for line in both.leaderboard:
        losses = [
            other.revenue_loss.mean
            for lines in both.horizons.values()
            for other in lines
            if other.agent == line.agent
        ]
        assert line.revenue_loss.mean == pytest.approx(np.mean(losses))
    shown = [table.name for table in build_page(both).tables if table.terminal]
    assert shown == ["leaderboard_104", "leaderboard_1000"]
    assert both.warnings == []


def test_where_demand_moves_every_pairing_scores_what_a_plain_run_does():
    changes = [
        {"parameter": "alpha", "walk": 0.02},
        {"parameter": "size", "season": {"period": 7, "amplitude": 0.3}},
    ]
    scenario = load_scenario(
        "linear", gamma=0.3, first_price=2, changes=changes, markets=3, periods=30
    )
    field = ["cdl", "keep", "ucb", "nash", "grim_trigger"]
    for pairing in cdl_env.tournament(field, suite=scenario, workers=1).summary["pairings"]:
        pair = [pairing["agent"], pairing["opponent"]]
        runs = [
            simulate(load_scenario(scenario, firms=firms), np.arange(3))
            for firms in (pair, pair[::-1])
        ]
        nash, profit = (
            runs[0].nash_profit,
            np.stack([runs[seat].metrics["profit"][:, 0, seat] for seat in (0, 1)], 1),
        )
        assert pairing["relative_profit"]["mean"] == pytest.approx((profit / nash).mean())
        assert pairing["profit_gain"]["mean"] == pytest.approx(
            (profit - nash).mean() / (runs[0].monopoly()[1] - nash).mean()
        )


def test_a_scenario_whose_first_firm_alone_is_scored_says_so():
    def warnings(suite):
        return cdl_env.tournament(["keep"], suite=suite, markets=20, periods=2, workers=1).warnings

    (warning,) = warnings("retail_cereal")
    assert "only the first seat is scored" in warning
    assert warnings("retail_coffee") == warnings("linear_3") == []


def test_a_market_that_a_batch_repeats_has_its_own_monopoly_prices():
    market, rows = (
        draw_markets(load_scenario("retail_coffee", max_price=30), np.arange(3)),
        np.array([2, 0, 2, 1, 0]),
    )
    assert np.array_equal(market.take(rows).monopoly_prices, market.monopoly_prices[rows])
