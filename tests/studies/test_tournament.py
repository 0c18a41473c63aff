"""The tournament, against plain runs of each pairing."""

import copy
import hashlib
import json
import math

import numpy as np
import pytest
from look_alikes import Network, Policy, capped

import cdl_env
from cdl_env import Agent, Firm, InputError, Platform, SimpleAgent, load_scenario
from cdl_env.simulation.play import simulate
from cdl_env.studies.tournament.field import load_field
from cdl_env.suites import load_suite
from cdl_env.suites.suite import DEFAULT_FIELD

SMALL = {"markets": 3, "periods": 40, "workers": 1}
DUOPOLY = load_scenario("linear", cost={"uniform": [0, 1]})
MINE = """
from cdl_env import SimpleAgent

class Steady(SimpleAgent):
    def __init__(self, price: float = 4.0):
        self.price = price

    def act(self, observation):
        print("noise on standard output")
        return self.price

class Broken(SimpleAgent):
    def act(self, observation):
        raise RuntimeError("<b>no $idea$</b>")
"""


def play(agents, suite=DUOPOLY, **options):
    return cdl_env.tournament(agents, suite=suite, **SMALL | options)


def pairings(result, metric="relative_profit"):
    return {
        (pair["agent"], pair["opponent"]): pair[metric]["mean"]
        for pair in result.summary["pairings"]
    }


def untimed(summary):
    lines = [{**line, "seconds_per_decision": None} for line in summary["leaderboard"]]
    return summary | {"leaderboard": lines}


class Watcher(Agent):
    """Uses everything that it is shown, so that showing it a wrong row would change its price."""

    clairvoyant = True

    def start(self, seat):
        self.earned = np.zeros(seat.markets)

    def act(self, seen):
        seat = self.seat
        hint = (
            0
            if seen.signal is None
            else seen.signal.base_prices[:, seat.firm - 1] + seen.signal.delta.sum(axis=1)
        )
        mixed = (
            seen.sales
            + seen.recommended * seen.visibility
            + seen.fee
            + seat.cost
            + self.earned
            + hint
        )
        return seat.truth.nash_prices[:, seat.firm] + np.sin(mixed / 50 + seat.random.uniform()) / 2

    def observe(self, outcome):
        self.earned += outcome.profit / 50


class ListensLate(Agent):
    """Hides any error, so that only a true signal gives the right price."""

    def act(self, seen):
        try:
            return seen.signal.base_prices[:, self.seat.firm - 1] if seen.period > 20 else 2.0
        except Exception:
            return 2.0


class KeepsACopy(Agent):
    def act(self, seen):
        signal = copy.deepcopy(seen).signal
        return 2.0 if signal is None else signal.prices[:, self.seat.rivals].min(axis=1)


class CountsLearners(Agent):
    def act(self, seen):
        return 2.0 + self.seat.enrolments.count("learner")


class Secretive(Platform):
    def plan_stage(self, stage):
        return 12, 1, 0.5

    def set_prices(self, interval):
        return self.base_prices + self.learners * (
            self.random.uniform(len(self.learners)) - 0.5
        ), self.learners

    def tell(self, firm, last_prices):
        return self.signal.only_for(firm, last_prices)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("firms", "field"),
    [
        (2, ["cdl", "clairvoyant", "thompson", "besbes_zeevi", "grim_trigger", Watcher]),
        (3, ["cdl", "clairvoyant", "thompson", "besbes_zeevi", "grim_trigger", Watcher]),
        (2, ["cdl", "fixed", KeepsACopy]),
        (3, ["cdl", "adaptive", Secretive, "alone", ListensLate, CountsLearners]),
    ],
)
def test_every_pairing_scores_what_a_plain_run_of_it_does(firms, field):
    scenario = load_scenario(DUOPOLY, firms=firms, gamma=0.3, markets=3, periods=40)
    result = play(field, scenario)
    for agent in field:
        for opponent in field:
            lineups = [[agent] + [opponent] * (firms - 1)] + [[opponent, agent]] * (firms == 2)
            runs = [
                simulate(load_scenario(scenario, firms=lineup), np.arange(3)) for lineup in lineups
            ]
            own = {
                name: np.array([run.metrics[name][:, 0, seat] for seat, run in enumerate(runs)])
                for name in ("profit", "revenue_loss", "nash_distance", "regret")
            }
            own["consumer_surplus_change"] = np.array(
                [run.market_metrics["consumer_surplus_change"] for run in runs]
            )
            market, nash = runs[0].market, runs[0].nash_profit
            monopoly_gap = (market.profit(market.monopoly_prices) - nash).mean()
            own["relative_profit"] = own["profit"] / nash.T[: len(runs)]
            own["profit_gain"] = (own.pop("profit") - nash.T[: len(runs)]) / monopoly_gap
            for metric, values in own.items():
                found = pairings(result, metric)[Firm(agent).label, Firm(opponent).label]
                assert found == pytest.approx(values.mean(), abs=1e-9), (agent, opponent, metric)


def test_fixed_prices_score_their_closed_forms():
    market = {"alpha": 4, "beta": 1, "gamma": 0.5, "max_price": 6}  # Nash 8/3, monopoly 4
    result = play(["fixed:price=4", "nash"], {"firms": 2, "market": market})
    best, other = result.leaderboard
    assert (best.agent, best.rank, best.clairvoyant, other.clairvoyant) == ("nash", 1, True, False)
    assert best.relative_profit.mean == pytest.approx((1 + 1.25) / 2)
    assert other.relative_profit.mean == pytest.approx((9 / 8 + 0.75) / 2)
    assert other.revenue_loss.mean == pytest.approx((1 / 9 + 1 / 4) / 2)
    assert other.nash_distance.mean == pytest.approx(0.5)
    assert pairings(result, "profit_gain")["fixed:price=4", "fixed:price=4"] == pytest.approx(1)
    (game,) = result.summary["games"]  # a prisoner's dilemma
    assert [(found["agents"], found["bootstrap_share"]) for found in game["equilibria"]] == [
        (["nash"], 1)
    ]
    assert game["best_replies"][0]["gain"]["mean"] == pytest.approx(1.25 - 9 / 8)


def test_each_mechanism_serves_its_own_firms():
    profit = pairings(play(["cdl", "adaptive", "besbes_zeevi"], periods=100))
    # Alone on its platform, a CDL firm is Besbes and Zeevi's, which needs no second engine.
    assert profit["cdl", "adaptive"] == pytest.approx(profit["besbes_zeevi", "adaptive"])
    assert profit["adaptive", "cdl"] == pytest.approx(profit["adaptive", "besbes_zeevi"])
    plain = simulate(load_scenario(DUOPOLY, periods=100, mechanism="adaptive"), np.arange(3))
    assert profit["adaptive", "adaptive"] == pytest.approx(
        (plain.metrics["profit"][:, 0] / plain.nash_profit).mean()
    )
    assert profit["adaptive", "adaptive"] != pytest.approx(profit["cdl", "cdl"])


def test_a_pairing_does_not_depend_on_the_rest_of_the_field():
    few = pairings(play(["cdl", "besbes_zeevi"]))
    many = pairings(play(["ucb", "besbes_zeevi", "random", "cdl"]))
    assert few == {pair: many[pair] for pair in few}


class Raises(Agent):
    def act(self, observation):
        if observation.period == 7:
            raise RuntimeError("out of ideas")
        return 3.0


class GivesNaNAgainstLowPrices(SimpleAgent):
    def act(self, observation):
        return math.nan if observation.rival_prices[0] == 1 else 3.0


class Exits(Raises):
    def observe(self, outcome):
        raise SystemExit(1)


class CannotStart(Raises):
    def start(self, seat):
        raise KeyError("weights")


class CannotBeBuilt(Raises):
    def __init__(self):
        raise OSError("no model")


class BadReporter(Agent):
    enrolment = "learner"

    def act(self, observation):
        return observation.recommended

    def report(self, honest):
        return None


class SpoilsItsEstimate(BadReporter):
    def report(self, honest):
        honest.alpha[:] = np.nan
        return honest


class HoldsForNoTime(Raises):
    def hold(self, observation):
        return 0


class ExitsWhenBuilt(Raises):
    def __init__(self):
        raise SystemExit(1)


class CannotOpen(Secretive):
    def __init__(self, *market):
        raise OSError("no licence")


class FailsInAStage(Secretive):
    def compute_equilibrium(self, reports):
        raise ZeroDivisionError("singular")


class FailsToTellOutsiders(Secretive):
    def tell(self, firm, last_prices):
        return self.signal if self.learners[firm] else None


class Vandal(Agent):
    def act(self, observation):
        observation.prices[:] = self.seat.cost[:] = self.seat.max_price[:] = np.nan
        return observation.prices


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "reason"),
    [
        (Raises, "in period 8 raised RuntimeError: out of ideas"),
        (GivesNaNAgainstLowPrices, "in period 2 returned NaN"),
        (Exits, "SystemExit"),
        (CannotStart, "KeyError: 'weights'"),
        (CannotBeBuilt, "OSError: no model"),
        (ExitsWhenBuilt, "in its constructor raised SystemExit"),
        (BadReporter, "unusable report"),
        (SpoilsItsEstimate, "alpha must be finite"),
        (HoldsForNoTime, "hold must give one integer"),
        (Vandal, "one price per market"),
        (CannotOpen, "OSError: no licence"),
        (FailsInAStage, "in period 13 raised ZeroDivisionError: singular"),
        (FailsToTellOutsiders, "tell must return a Signal"),
    ],
)
def test_a_forfeit_is_explained_and_changes_nothing_else(agent, reason):
    field = ["cdl", ListensLate, "cils", "fixed:price=1"]
    result, without = play([*field[:2], agent, *field[2:]]), play(field)
    assert list(result.forfeits) == [agent.__name__]
    assert reason in result.forfeits[agent.__name__]
    assert any(reason in warning for warning in result.warnings)
    for key in ("leaderboard", "pairings", "games"):
        assert untimed(result.summary)[key] == untimed(without.summary)[key]


class ForDuopolies(Agent):
    def act(self, observation):
        return 3.0

    def start(self, seat):
        if seat.firm > 1:
            raise InputError("it knows two firms. Train it on more")


@pytest.mark.slow
def test_an_entrant_that_does_not_fit_forfeits_with_its_own_remedy():
    result = play(["fixed", ForDuopolies], "standard-v1")
    (forfeit,) = result.summary["forfeits"]
    assert forfeit["setting"] == "linear_5_low_costs"
    assert forfeit["reason"] == "cannot play: it knows two firms. Train it on more"
    assert [line.agent for line in result.leaderboard] == ["fixed"]


def test_agents_that_look_alike_each_play():
    low, high = capped(3), capped(4)
    field = [
        Firm(low, cut=0),
        Firm(low, cut=0, cap=None),
        Firm(high, cut=0, cap=None),
        Firm(low, cut=0, cap=None),
    ]
    found, expected = (
        play(agents).leaderboard for agents in (field, [f"fixed:price={p}" for p in (1, 3, 4)])
    )
    assert [line.relative_profit for line in found] == [line.relative_profit for line in expected]


def test_agents_whose_options_print_alike_each_play():
    low, high = (Firm(Policy, network=Network(bias)) for bias in (2, 4))
    found, expected = (
        play(agents).leaderboard
        for agents in ([low, high, low], ["fixed:price=2", "fixed:price=4"])
    )
    assert [line.relative_profit for line in found] == [line.relative_profit for line in expected]


def test_a_field_in_which_all_forfeit_still_reports(tmp_path):
    assert play([Raises], out=tmp_path).leaderboard == []
    assert "out of ideas" in (tmp_path / "report.html").read_text()
    assert list(play([CannotBeBuilt]).forfeits) == ["CannotBeBuilt"]


class Narrow(Agent):
    batch_limit, pretraining_periods = 2, 5000

    def act(self, observation):
        assert self.seat.markets <= self.batch_limit
        return self.seat.random_prices()


@pytest.mark.slow
def test_batch_limits_are_kept_and_pretraining_is_shown(cdl, tmp_path):
    result = play([Narrow, "random", "fixed", "match"], out=tmp_path)
    lines = {line.agent: line for line in result.leaderboard}
    assert lines["Narrow"].relative_profit == lines["random"].relative_profit
    assert "random" in lines["Narrow"].tied_with
    assert "Narrow had 5,000 periods of pre-training" in cdl("report", tmp_path).out


def test_ranks_are_told_apart_by_paired_differences():
    result = play(["fixed:price=3", "fixed:price=3.01", "fixed:price=3.0000000000001"], markets=30)
    best, second, third = result.leaderboard
    assert best.relative_profit.ci95[0] < second.relative_profit.ci95[1]  # the intervals overlap
    assert (best.agent, best.tied_with, second.tied_with) == ("fixed:price=3.01", [], [third.agent])


def test_one_market_gives_no_intervals_and_no_ranks_apart():
    result = play(["cdl", "random"], markets=1)
    assert [(line.relative_profit.ci95, len(line.tied_with)) for line in result.leaderboard] == [
        ((None, None), 1)
    ] * 2
    assert "too few markets" in result.warnings[0]


class Busy(Agent):
    def act(self, observation):
        Busy.clock += self.seat.markets * 1e-3 + (observation.period == 3)  # as if it compiled once
        return 3.0


class BusyPlatform(Platform):
    def plan_stage(self, stage):
        return 1, 1, 0.5

    def set_prices(self, interval):
        Busy.clock += len(self.base_prices) * self.learners.sum() * 2e-3
        return self.base_prices, self.learners


def test_time_is_charged_per_decision_to_the_entrant_that_took_it(monkeypatch):
    Busy.clock = 0.0
    for module in ("simulation.driver", "simulation.platforms"):
        monkeypatch.setattr(f"cdl_env.{module}.perf_counter", lambda: Busy.clock)
    lines = play([Busy, "cdl", BusyPlatform, "random"], "linear_3").leaderboard
    seconds = {line.agent: line.seconds_per_decision.mean for line in lines}
    assert seconds == pytest.approx(
        {"Busy": 1e-3, "BusyPlatform": 2e-3, "cdl": 0, "random": 0}, rel=0.06
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agents", "suite", "games"),
    [(None, "linear_5", [5]), (["cdl", "adaptive", "thompson", "undercut"], None, [2, 5])],
)
def test_the_default_field_and_suite_finish_and_the_tables_add_up(agents, suite, games):
    result = play(agents, suite, markets=2, periods=12)
    assert result.forfeits == {}
    assert sorted(line.agent for line in result.leaderboard) == sorted(agents or DEFAULT_FIELD)
    assert [game["firms"] for game in result.summary["games"]] == games
    profits = [line.relative_profit.mean for line in result.leaderboard]
    assert profits == sorted(profits, reverse=True)
    for name in ("leaderboard", "pairings", "markets"):
        means = (
            result.tables[name]
            .group_by("agent")
            .aggregate([("relative_profit", "mean")])
            .to_pydict()
        )
        found = dict(zip(means["agent"], means["relative_profit_mean"], strict=True))
        assert found == pytest.approx(
            {line.agent: line.relative_profit.mean for line in result.leaderboard}
        )


def test_a_published_suite_never_changes():
    settings = load_suite("standard-v1").settings
    described = [
        [s.name, s.seed, s.markets, s.periods, len(s.firms), s.to_dict()["market"]]
        for s in settings
    ]
    assert (
        hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:12]
        == "c852c6a8ce05"
    )
    learners = "cdl adaptive lego besbes_zeevi cvp cils thompson myopic ucb exp3 q_learning"
    field = f"{learners} match undercut grim_trigger fixed random nash"
    assert load_suite("standard-v1").field == load_suite("duopoly-v1").field == tuple(field.split())
    assert load_suite("duopoly-v1").settings == tuple(s for s in settings if len(s.firms) == 2)
    assert not {s.seed for s in settings} & {s.seed for s in load_suite(seed=1).settings}


def test_changed_markets_are_played_and_a_changed_suite_loses_its_name(cdl):
    changed = json.loads(
        cdl("tournament", "--agents", "cils", "cdl", *QUICK, "--with", "cost=1", "--json").out
    )
    assert untimed(changed) == untimed(
        play(["cils", "cdl"], load_scenario("linear", cost=1), periods=20).summary
    )
    suite = load_suite("duopoly-v1", cost=0.25)
    assert suite.name == "duopoly-v1 with cost=0.25"
    assert [(s.name, s.seed, s.market.cost) for s in suite.settings] == [
        (s.name, s.seed, 0.25) for s in load_suite("duopoly-v1").settings
    ]


def test_a_fault_in_the_markets_is_warned_of_once_but_not_in_a_published_suite():
    def warned(suite, **changes):
        return play(["fixed"], suite, markets=20, periods=2, **changes).warnings

    assert warned("duopoly-v1") == []
    (changed,), (own,) = warned("duopoly-v1", cost=0.6), warned(DUOPOLY)
    assert own.startswith("The price range starts below cost")
    assert changed.startswith("In linear_2_low: The price range starts below cost")


class TooDearAtFirst(Agent):
    def act(self, observation):
        return 3.0 if observation.period else 7.0

    def hold(self, observation):
        return 10


class TooDearLearner(TooDearAtFirst):
    def observe(self, outcome):
        pass


def test_prices_out_of_range_are_warned_of_for_the_entrant_that_posted_them():
    ranges = load_scenario("linear", max_price=[6, 5])
    warnings = play(
        [TooDearAtFirst, TooDearLearner, "cdl", "match", "lego", "online_rl"], ranges, markets=20
    ).warnings
    assert [
        warning.partition(" were outside")[0] for warning in warnings if "clipped" in warning
    ] == [
        "25.0% of the prices of TooDearAtFirst",
        "25.0% of the prices of TooDearLearner",
    ]


def test_agents_are_split_at_the_right_commas(tmp_path):
    (tmp_path / "a,b.py").write_text(MINE)
    mine = f"{tmp_path}/a,b.py:Steady:price=2"
    field = load_field(
        ["cdl,myopic:window=5,warmup=3, adaptive,cdl:mechanism=adaptive", f"{mine},cdl"], add="ucb"
    )
    assert [entry.label for entry in field] == [
        "cdl",
        "myopic:window=5,warmup=3",
        "adaptive",
        mine,
        "ucb",
    ]
    assert [entry.mechanism for entry in field[:3]] == [Firm("cdl"), None, Firm("adaptive")]
    assert [entry.label for entry in load_field(add=Raises)] == [*DEFAULT_FIELD, "Raises"]


def test_namesakes_are_kept_apart():
    class Raises(Busy):
        pass

    assert [entry.label for entry in load_field([Raises, globals()["Raises"]])] == [
        "Raises",
        "Raises #2",
    ]


QUICK = ("--suite", "linear", "--markets", 3, "--periods", 20, "--workers", 1)


@pytest.mark.parametrize(
    "words",
    [
        "--agents cdl lego match",
        "--agents cdl,lego,match",
        "--agents cdl --agents lego --agents match",
        "--agents cdl --add lego match",
    ],
)
def test_every_way_to_name_the_field(cdl, words):
    finished = cdl("tournament", *words.split(), *QUICK, "--json")
    assert sorted(line["agent"] for line in json.loads(finished.out)["leaderboard"]) == [
        "cdl",
        "lego",
        "match",
    ]


@pytest.mark.slow
def test_a_users_files_join_and_results_are_stored_and_resumed(cdl, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    command = (
        "tournament",
        "--agents",
        "cdl",
        "mine.py:Steady",
        "mine.py:Broken",
        *QUICK,
        "--out",
        "out",
    )
    finished = cdl(*command, "--json")
    summary = json.loads(finished.out)
    assert (finished.status, [lost["agent"] for lost in summary["forfeits"]]) == (
        0,
        ["mine.py:Broken"],
    )
    html = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;no $idea$" in html
    assert "<b>no" not in html
    assert (tmp_path / "out/figures/pairings_relative_profit.png").is_file()

    next((tmp_path / "out/shards").iterdir()).unlink()
    shown = cdl(*command).out
    assert all(
        text in shown for text in ("Leaderboard", "mine.py:Steady", "Equilibria", "RuntimeError")
    )
    assert untimed(cdl_env.load_results("out").summary) == untimed(summary)


@pytest.mark.slow
def test_workers_change_nothing_but_the_time():
    assert untimed(play(["cdl", Watcher], workers=2).summary) == untimed(
        play(["cdl", Watcher]).summary
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--agents lgeo", "Did you mean 'lego'?"),
        ("--add absent.py:Mine", "no such file"),
        ("--agents cvp:c=5", "c must be below"),
        ("--agents lego:mechanism=adaptive", "has no mechanism"),
        ("--agents cdl:mechanism=best", "unknown mechanism 'best'"),
        ("--agents ,", "name from 1"),
        ("cdl lego", "one word too many"),
        ("--suite linear_3 --with owners=[0,0,1]", "market.owners: a tournament"),
        ("--suite standard", "Did you mean 'standard-v1'?"),
        ("--markets 0", "markets"),
        ("--rank-by revenue_los", "Did you mean 'revenue_loss'?"),
        ("--with mechanism=adaptive", "in the field"),
        ("--with firms.window=5", "in the field"),
        ("--with gamma=0.1", "in its setting logit_2_low"),
        ("--markets 1e6", "use at most"),
    ],
)
def test_a_mistake_is_refused_at_once(cdl, words, message):
    finished = cdl("tournament", *words.split())
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err


def test_a_scenario_without_a_rival_is_refused():
    with pytest.raises(InputError, match="one firm"):
        play(["cdl"], load_scenario("linear", firms=1))


def test_where_a_firm_earns_nothing_at_nash_the_ranking_is_in_money():
    result = play(
        ["fixed:price=1", "fixed:price=5"], load_scenario("linear", gamma=0.9, cost=[0, 7])
    )
    assert [(line.agent, line.relative_profit.mean) for line in result.leaderboard] == [
        ("fixed:price=5", None),
        ("fixed:price=1", None),
    ]
    assert (
        "relative_profit is undefined in linear, where a firm earns nothing at the Nash prices."
        in result.warnings
    )
    assert (
        "Agents are ranked by profit_per_period, because relative_profit is undefined."
        in result.warnings
    )


@pytest.mark.slow
def test_profit_gain_is_undefined_where_collusion_gains_nothing(tmp_path):
    result = play(["cdl"], load_scenario("linear", gamma=0), out=tmp_path)
    assert result.leaderboard[0].profit_gain.mean is None
    assert any("profit_gain is undefined" in warning for warning in result.warnings)
