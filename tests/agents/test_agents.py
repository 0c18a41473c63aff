import dataclasses
import gc
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import cdl_env
from cdl_env import Firm, InputError, load_scenario
from cdl_env.simulation.play import simulate
from cdl_env.support.entry_points import registered


def played(firms, preset="linear", markets=3, **overrides):
    scenario = cdl_env.load_scenario(preset, firms=firms, **{"periods": 80} | overrides)
    return simulate(scenario, np.arange(markets), full_path=True)


@pytest.mark.parametrize("options", [{}, {"window": 12}, {"ignore_rivals": True}])
def test_myopic_posts_the_greedy_least_squares_price(options):
    path = played([Firm("myopic", warmup=6, **options), "random"], cost=0.5, periods=50).path
    grid = np.linspace(0, 6, 60_001)
    for prices, sales in zip(path["price"], path["sales"], strict=True):
        design = np.c_[np.ones(50), prices[:, : 1 if "ignore_rivals" in options else 2]]
        for now in range(6, 50):
            seen = slice(max(now - options.get("window", now), 0), now)
            if np.ptp(prices[seen, 0]) > 1e-3:
                fit = np.linalg.lstsq(design[seen], sales[seen, 0], rcond=None)[0]
                demand = fit @ design[now - 1] + fit[1] * (grid - prices[now - 1, 0])
                assert prices[now, 0] == pytest.approx(
                    grid[np.argmax((grid - 0.5) * demand)], abs=2e-4
                )


def test_nash_and_clairvoyant_firms_lose_nothing_among_themselves():
    for firms in (["nash", "nash"], ["clairvoyant", "clairvoyant"]):
        result = played(firms, "logit")
        assert np.abs(result.metrics["revenue_loss"]).max() < 1e-12
        assert result.metrics["nash_distance"].max() < 1e-9


@pytest.mark.parametrize("mechanism", ["cdl", "none"])
def test_clairvoyant_best_responds_to_a_fixed_rival(mechanism):
    result = played(
        ["clairvoyant", Firm("fixed", price=2)], alpha=4, beta=1, gamma=0.5, mechanism=mechanism
    )
    np.testing.assert_allclose(result.path["price"][:, 1:, 0], 2.5)


def test_clairvoyant_re_prices_once_a_stage_or_every_period():
    staged = played(["cdl", "clairvoyant"]).path["price"][0, :, 1]
    assert (np.flatnonzero(np.diff(staged)) + 1).tolist() == [2, 6, 14, 30, 62]
    eager = played(["cdl", *[Firm("clairvoyant", every_period=True)] * 2], "logit")
    assert eager.metrics["revenue_loss"][:, :, 1:].max() < 1e-12
    late = played(["cdl", Firm("clairvoyant", every_period=True, respond_to="last")])
    prices = late.path["price"]
    for now in range(1, 80):
        np.testing.assert_allclose(
            prices[:, now, 1], late.market.best_response(prices[:, now - 1])[0][:, 1]
        )


def test_random_is_uniform_and_seats_differ():
    prices = played(["random", "random"], periods=1000, min_price=2).path["price"]
    assert stats.kstest(prices.ravel(), "uniform", (2, 4)).pvalue > 1e-3
    assert abs(np.corrcoef(prices.reshape(-1, 2).T)[0, 1]) < 0.06


def test_an_agent_is_asked_only_when_its_hold_ends_and_told_of_every_period():
    asked, told = [], []

    class Holder(cdl_env.Agent):
        def act(self, observation):
            asked.append(observation.period)
            return 99

        def hold(self, observation):
            return 25

        def observe(self, outcome):
            told.append((outcome.periods, outcome.periods * outcome.sales[0], outcome.prices[0, 0]))

    simulate(cdl_env.load_scenario(firms=[Holder, "cdl"], periods=80), np.arange(1))
    periods, sales, prices = np.array(told).T
    assert asked == [0, 25, 50, 75]
    assert periods.sum() == 80
    assert set(prices) == {6}
    assert sales.sum() == pytest.approx(
        played([Firm("fixed", price=6), "cdl"]).path["sales"][0, :, 0].sum()
    )


def test_nothing_that_an_agent_is_handed_holds_a_rivals_sales_or_the_true_demand():
    handed = []

    class Recorder(cdl_env.Agent):
        enrolment = "learner"

        def act(self, observation):
            handed.extend([self.seat, observation])
            return observation.recommended

        def observe(self, outcome):
            handed.append(outcome)

        def report(self, honest):
            handed.append(honest)
            return honest

    result = played([Recorder, "cdl"], periods=10)
    numbers = set()
    for thing in handed:
        if isinstance(thing, np.ndarray):
            numbers.update(thing.ravel().tolist())
            handed.extend([] if thing.base is None else [thing.base])
        elif not isinstance(thing, type):
            handed.extend(gc.get_referents(thing))
    assert numbers >= set(result.path["sales"][:, :, 0].ravel())
    assert not numbers & {
        *result.path["sales"][:, :, 1].ravel(),
        *result.market.parameters["alpha"].ravel(),
    }


def test_simple_agents_have_their_own_state_and_randomness_in_each_market():
    class Drifter(cdl_env.SimpleAgent):
        def __init__(self, step: float = 0.0):
            self.price, self.step = 3.0, step

        def act(self, observation):
            self.price += self.step * observation.random.normal()
            return self.price

    few, many = (
        played([Firm(Drifter, step="0.01"), "cdl"], markets=n).path["price"][:, :, 0]
        for n in (2, 5)
    )
    np.testing.assert_array_equal(few, many[:2])
    assert np.diff(many).std() == pytest.approx(0.01, rel=0.15)
    assert len(set(many[:, 0])) == 5


@pytest.mark.parametrize(
    ("method", "answer", "message"),
    [
        ("act", lambda seen: np.nan, "NaN"),
        ("act", lambda seen: None, "None"),
        ("act", lambda seen: [1, 2], "one price per market"),
        ("act", lambda seen: 1 / 0, r"ZeroDivisionError.*test_agents.py, line"),
        ("act", lambda seen: sys.exit(0), "SystemExit"),
        ("hold", lambda seen: 0, "at least 1"),
        ("hold", lambda seen: np.array([2, 3, 4]), "one integer"),
        ("report", lambda honest: dataclasses.replace(honest, beta=np.nan), "beta"),
        ("report", lambda honest: None, "Report"),
    ],
)
def test_a_failing_agent_is_named_with_the_reason(method, answer, message):
    methods = {
        "act": staticmethod(lambda seen: 1.0),
        method: staticmethod(answer),
        "enrolment": "learner",
    }
    with pytest.raises(cdl_env.AgentError, match=rf"firms\[1\] \(Faulty\).*{message}"):
        played(["cdl", type("Faulty", (cdl_env.Agent,), methods)])


def test_agents_load_by_module_and_by_file_with_its_neighbours(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import cdl_env\nfrom my_level import LEVEL\n"
        "class Mine(cdl_env.SimpleAgent):\n    def act(self, seen):\n        return LEVEL\n"
    )
    for level in (2.5, 3.25):
        (tmp_path / "my_level.py").write_text(f"LEVEL = {level}\n")
        firms = [f"{tmp_path / 'mine.py'}:Mine", Firm("cdl_agents.baselines:Fixed", price=1)]
        assert [
            firm.final_price.mean for firm in cdl_env.run(firms=firms, periods=2, markets=1).firms
        ] == [level, 1]


def obedient(base, **declared):
    return type("Mine", (base,), {"act": staticmethod(lambda seen: seen.recommended), **declared})


@pytest.mark.parametrize("base", [cdl_env.Agent, cdl_env.SimpleAgent])
@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"enrolment": "Learner"}, "Did you mean 'learner'"),
        ({"enrolment": True}, "enrolment True is unknown"),
        ({"enrolment": "clairvoyant"}, "clairvoyant = True"),
        ({"pretraining_periods": -1}, "pretraining_periods: must be a whole number"),
        ({"files": lambda self: None}, "must give a list of paths"),
    ],
)
def test_a_wrong_declaration_is_refused(base, declared, message):
    with pytest.raises(cdl_env.InputError, match=message):
        cdl_env.run(firms=[obedient(base, **declared), "cdl"], periods=2, markets=1)


def test_a_declaration_that_results_would_miss_is_refused():
    late = obedient(cdl_env.Agent, start=lambda self, seat: setattr(self, "pretraining_periods", 9))
    with pytest.raises(cdl_env.AgentError, match="start is too late"):
        played([late, "cdl"])


@pytest.mark.slow
@pytest.mark.parametrize("base", [cdl_env.Agent, cdl_env.SimpleAgent])
@pytest.mark.parametrize("count", [500, 5e2, np.int64(500)])
def test_declared_pretraining_and_files_count(base, count, tmp_path, monkeypatch):
    monkeypatch.setattr("cdl_env.studies.opening.write_report", lambda results, folder: None)
    weights = tmp_path / "weights.txt"
    agent = obedient(base, pretraining_periods=count, batch_limit=count, files=lambda self: weights)
    weights.write_text("1")
    settings = {"firms": [agent, "cdl"], "periods": 2, "markets": 1}
    assert repr(cdl_env.run(**settings, out=tmp_path / "out").firms[0].pretraining_periods) == "500"
    weights.write_text("2")
    with pytest.raises(cdl_env.InputError, match="has changed"):
        cdl_env.run(**settings, out=tmp_path / "out")


@pytest.mark.parametrize("start", [[3.0], np.array([3.0]), {0: 3.0}])
def test_what_an_agent_writes_in_its_options_stays_in_its_own_market(start):
    class Climber(cdl_env.SimpleAgent):
        def __init__(self, level):
            self.level = level

        def act(self, observation):
            self.level[0] += 0.25
            return self.level[0]

    prices = played([Firm(Climber, level=start)] * 2, periods=3).path["price"]
    assert (prices == np.array([3.25, 3.5, 3.75])[:, None]).all()
    assert start[0] == 3


@pytest.mark.parametrize(("name", "truth"), [("nash", 8 / 3), ("monopoly", 4)])
def test_a_clairvoyant_cannot_move_what_it_is_scored_against(name, truth):
    class Above(cdl_env.Agent):
        clairvoyant = True

        def act(self, observation):
            price = getattr(self.seat.truth, f"{name}_prices")[:, self.seat.firm]
            price += 1
            return price

    firm = cdl_env.run(
        firms=[Above, "cdl"], alpha=4, beta=1, gamma=0.5, periods=3, markets=1
    ).firms[0]
    assert (getattr(firm, f"{name}_price").mean, firm.mean_price.mean) == pytest.approx(
        (truth, truth + 1)
    )


def test_a_file_that_exits_on_import_or_lacks_act_is_a_mistake_and_our_own_lines_are_not_blamed(
    tmp_path,
):
    (tmp_path / "leaves.py").write_text("raise SystemExit(0)\n")
    with pytest.raises(cdl_env.InputError, match=r"SystemExit: 0 \(.*leaves.py, line 1\)"):
        played([f"{tmp_path / 'leaves.py'}:Mine", "cdl"])
    with pytest.raises(cdl_env.InputError, match=r"abstract method '?act'?$"):
        played([type("Mine", (cdl_env.SimpleAgent,), {}), "cdl"])


def test_the_manual_describes_every_built_in_agent():
    page = (Path(__file__).parents[2] / "docs" / "reference" / "algorithms.md").read_text("utf-8")
    entries = [entry for kind in ("agents", "mechanisms") for entry in registered(kind).values()]
    assert [
        entry.name
        for entry in entries
        if entry.module.startswith("cdl_") and f"`{entry.name}`" not in page
    ] == []


@pytest.mark.parametrize(("preset", "remedy"), [("buy_box", "myopic"), ("stock", "stock_optimal")])
def test_where_nash_cannot_play_its_message_names_an_agent_that_can(preset, remedy):
    def play(agent):
        firms = [agent] * len(load_scenario(preset).firms)
        return simulate(load_scenario(preset, firms=firms, periods=100), np.arange(1))

    with pytest.raises(InputError, match=f"Seat .*{remedy}$"):
        play("nash")
    assert np.isfinite(play(remedy).metrics["profit"]).all()


# From pyblp 1.3.0, for the preset's market with two owners.
OWNERS_NASH = [1.67151, 1.67151, 1.77151, 1.57151]


@pytest.mark.parametrize("mechanism", ["none", "cdl"])
@pytest.mark.parametrize("agent", ["nash", "clairvoyant", "clairvoyant:every_period=true"])
def test_those_who_know_the_market_price_for_their_owners(agent, mechanism):
    scenario = load_scenario("owners", firms=[agent] * 4, mechanism=mechanism, periods=30)
    final = simulate(scenario, np.arange(1)).metrics["price"][0, 0]
    assert final == pytest.approx(OWNERS_NASH, abs=1e-5)


@pytest.mark.parametrize("options", ["", ":every_period=true,respond_to=last"])
def test_a_clairvoyant_allows_for_a_sister_product_whose_price_it_does_not_set(options):
    firms = [f"clairvoyant{options}", "fixed:price=2.5", "fixed:price=1.8", "fixed:price=1.6"]
    scenario = load_scenario("owners", firms=firms, mechanism="cdl", periods=100)
    tried = np.tile([0, 2.5, 1.8, 1.6], (20_001, 1))
    tried[:, 0] = np.linspace(1, 3, len(tried))
    weights = np.exp([2, 2, 2.2, 1.8] - 2 * tried)
    owners_profit = ((tried - 1) * weights)[:, :2].sum(axis=1) / (1 + weights.sum(axis=1))
    final = simulate(scenario, np.arange(1)).metrics["price"][0, 0, 0]
    assert final == pytest.approx(tried[owners_profit.argmax(), 0], abs=2e-4)


def built_in_names():
    entries = [entry for kind in ("agents", "mechanisms") for entry in registered(kind).values()]
    needs_a_file_or_a_server = {"sb3", "llm"}
    names = {entry.name for entry in entries if entry.module.startswith("cdl_")}
    return sorted(names - needs_a_file_or_a_server)


@pytest.mark.parametrize("name", built_in_names())
def test_every_built_in_keeps_the_promises_of_an_agent(name):
    scenario = "stock_duopoly" if name in ("stock_optimal", "pacing") else "linear"
    cdl_env.check_agent(name, scenario, periods=80)


@pytest.mark.parametrize("name", ["myopic", "cils", "thompson", "rps", "nash", "clairvoyant"])
def test_so_do_those_that_read_features(name):
    cdl_env.check_agent(name, load_scenario("features", firms=["fixed"] * 2), periods=30)
