"""Tournaments on markets with rules, and the suite dynamic-v1."""

import hashlib
import json

import numpy as np
import pytest

import cdl_env
from cdl_env import Agent, MarketRule, load_scenario
from cdl_env.report.results import build_page
from cdl_env.simulation.play import simulate
from cdl_env.suites import load_suite

# Without rules, Nash is 8/3.
MARKET = {"alpha": 4, "beta": 1, "gamma": 0.5, "max_price": 6, "floor": True}


def play(agents, periods=10, **rules):
    return cdl_env.tournament(
        agents, suite={"firms": 2, "market": MARKET | rules}, markets=20, periods=periods
    )


class Weather(MarketRule):
    def start(self, market, random):
        self.draw = random.uniform()

    def observe(self, firm):
        return {"weather": self.draw + firm}


class ReadsEverything(Agent):
    """Showing it a wrong row of any rule's field would change its price."""

    def act(self, seen):
        mixed = (
            seen.stock
            + seen.season_left
            + 7 * seen.rivals_in_stock[:, 0]
            + seen.my_turn
            + seen.rules["weather"]
        )
        return 1.8 + np.sin(mixed + self.seat.salvage + self.seat.price_step) / 2


def test_under_all_rules_every_pairing_scores_what_a_plain_run_does():
    setting = load_suite("dynamic-v1", markets=2, periods=40).settings[-1]
    scenario = load_scenario(setting, rules=[Weather])
    field = ["cdl", "pacing", "undercut", "grim_trigger", ReadsEverything]
    agents = {cdl_env.Firm(agent).label: agent for agent in field}
    for pairing in cdl_env.tournament(field, suite=scenario, workers=1).summary["pairings"]:
        pair = [agents[pairing["agent"]], agents[pairing["opponent"]]]
        runs = [
            simulate(load_scenario(scenario, firms=firms), np.arange(2))
            for firms in (pair, pair[::-1])
        ]
        for key, metric in (("profit_per_period", "profit"), ("regret", "regret")):
            expected = np.mean([run.metrics[metric][:, 0, seat] for seat, run in enumerate(runs)])
            assert pairing[key]["mean"] == pytest.approx(expected), (pair, key)


def test_posted_prices_are_scored_and_not_those_asked_for():
    (line,) = play(["fixed:price=3.3"], price_step=1).leaderboard
    assert line.profit_per_period.mean == pytest.approx(3 * (4 - 3 + 1.5))


def test_without_a_nash_price_the_ranking_and_the_game_are_in_money():
    result = play(["fixed:price=3", "fixed:price=4"], stock={"units": 10, "season": 10})
    # Each sells its ten units at either price.
    assert [line.profit_per_period.mean for line in result.leaderboard] == pytest.approx([4, 3])
    assert result.summary["rank_by"] == "profit_per_period"
    for key in ("relative_profit", "nash_distance", "profit_gain", "consumer_surplus_change"):
        assert {line[key]["mean"] for line in result.summary["leaderboard"]} == {None}
        assert any(key in warning and "stock is limited" in warning for warning in result.warnings)
    (equilibrium,) = result.summary["games"][0]["equilibria"]
    assert (equilibrium["agents"], equilibrium["relative_profit"]) == (["fixed:price=4"], [None])
    assert equilibrium["profit_per_period"] == pytest.approx([4])
    assert not any("n/a" in row for table in build_page(result).tables for row in table.rows)
    assert "Profit per period" in result.figures["profit_per_period"].axes[0].get_xlabel()
    assert result.figures["settings"].axes[0].images[
        0
    ].get_array().ravel().tolist() == pytest.approx([4, 3])


def test_the_default_field_plays_where_there_is_no_nash_price_and_nash_forfeits():
    result = cdl_env.tournament(suite="stock_duopoly", markets=1, periods=20)
    assert list(result.forfeits) == ["nash"]
    assert "no Nash price" in result.forfeits["nash"]


def test_the_suite_never_changes():
    suite = load_suite("dynamic-v1")
    described = [
        [s.name, s.seed, s.markets, s.periods, len(s.firms), s.to_dict()["market"]]
        for s in suite.settings
    ]
    text = json.dumps([described, suite.field, suite.rank_by], sort_keys=True)
    assert hashlib.sha256(text.encode()).hexdigest()[:12] == "aeaf56f1d18e"
