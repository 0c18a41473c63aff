"""What the model is told, and how many calls each study makes."""

import copy
import pickle
import re
import threading

import gymnasium
import numpy as np
import pytest

import cdl_env
from cdl_env import Firm, InputError

MARKET = {
    "alpha": 4.321,
    "beta": 1,
    "gamma": 0.5,
    "cost": [0.25, 0.777],
    "min_price": 1,
    "max_price": [5, 5.555],
}


def play(firms, periods=3, markets=1, **rules):
    return cdl_env.run({"firms": firms, "market": MARKET | rules}, periods=periods, markets=markets)


def test_the_prompt_has_the_firms_own_facts_and_no_others(server):
    server.script = lambda number, prompt: f"Plan {{goal}} {number}.\nPRICE: {number + 1}"
    result = play(
        [server.firm(goal="Be bold.", history=2, temperature=0.5), "fixed:price=3"], periods=4
    )
    last = server.prompts[-1]
    # At prices 4 and 3 it sells 4.321 - 4 + 0.5 * 3, at a margin of 3.75.
    assert "Period 3: your price 4; rivals' prices 3; you sold 1.821; your profit 6.82875" in last
    for shown in (
        "Be bold.",
        "costs you 0.25",
        "between 1 and 5.",
        "Plan {goal} 3.",
        "Period 2:",
        "now period 4",
    ):
        assert shown in last
    for hidden in ("4.321", "0.777", "5.555", "Period 1:", "Plan {goal} 2.", "recommends"):
        assert hidden not in last
    assert server.requests[0]["temperature"] == 0.5
    assert result.tables["transcript"]["price"].to_pylist() == [2, 3, 4, 5]
    assert result.tables["transcript"]["prompt"].to_pylist() == server.prompts


def test_the_prompt_has_the_features_that_the_firm_sees_now_and_saw_before(server):
    features = {
        "heat": {"uniform": [0, 1], "seen_by": [0]},
        "secret": {"uniform": [0, 1], "seen_by": [1]},
    }
    play([server.firm(), "fixed:price=3"], periods=2, features=features)
    first, second = (re.findall(r"heat (0\.\d+)", prompt) for prompt in server.prompts)
    assert len(first) == 1
    assert second[0] == first[0] != second[1]
    assert "secret" not in server.prompts[1]


def test_an_enrolled_model_can_follow_the_recommendation(server):
    server.script = lambda number, prompt: (
        "PRICE: " + re.search(r"recommends the price ([\d.]+)\.", prompt)[1]
    )
    follower, compliant = (
        play([firm, "cdl"], periods=20) for firm in (server.firm(enrolled=True), "cdl")
    )
    assert follower.firms[0].profit.mean == pytest.approx(compliant.firms[0].profit.mean, rel=1e-3)


def test_markets_and_seats_with_the_same_prompt_get_answers_of_their_own(server):
    result = play([server.firm(template='Sell. {"a": 1} {goal}')] * 2, periods=2, markets=3)
    assert len(set(server.prompts)) == 1
    assert len(server.requests) == 12
    assert len(set(result.tables["markets"]["final_price"].to_pylist())) == 6


def test_markets_and_seats_are_asked_concurrently_up_to_the_limit(server):
    together, threads = threading.Barrier(4, timeout=60), []

    def script(number, prompt):
        if number <= 4:
            together.wait()  # with three markets, this passes only if both seats are being asked
        threads.append(
            sum(each.name.startswith("cdl-call") for each in set(threading.enumerate()) - before)
        )
        return "PRICE: 2"

    server.script, before = script, set(threading.enumerate())
    play([server.firm(concurrency=4)] * 2, periods=1, markets=3)
    assert max(threads) == 4


@pytest.mark.slow
def test_it_is_shown_the_rules_and_asked_only_when_its_price_matters(server):
    server.script = lambda number, prompt: "PRICE: 1.04"
    stock = {"units": 6, "season": 4, "salvage": 0.125}
    play([server.firm(), "fixed:price=3"], periods=5, stock=stock, price_step=0.1)
    # It sells 4.821 units a period, so it opens periods 3 and 4 without stock.
    assert [re.search(r"now period (\d)", prompt)[1] for prompt in server.prompts] == [
        "1",
        "2",
        "5",
    ]
    for shown in (
        "your price 1;",
        "1.179 units in stock",
        "included: 3.",
        "earns 0.125",
        "stock: yes",
        "steps of 0.1",
    ):
        assert shown in server.prompts[1]

    server.requests.clear()
    play(
        [server.firm(), "fixed:price=3"],
        cheapest_share=0.5,
        reference={"memory": 0.875, "gain": 1, "loss": 2},
    )
    assert len(server.prompts) == 3
    assert (
        "0.875" not in server.prompts[-1]
    )  # customers' memory is part of demand, which a firm is not told

    server.requests.clear()
    result = play(
        ["fixed", server.firm(max_calls=3)], periods=6, reprice_every=2, reprice_offset=[0, 1]
    )
    assert [re.search(r"now period (\d)", prompt)[1] for prompt in server.prompts] == [
        "2",
        "4",
        "6",
    ]
    assert result.tables["transcript"]["answer"].to_pylist() == ["", "PRICE: 1.04"] * 3


SMALL = {"markets": 2, "periods": 3}


def train(*arguments, **options):
    pytest.importorskip("stable_baselines3")
    return cdl_env.train(*arguments, steps=8, num_markets=2, episode_periods=4, **options)


STUDIES = {
    "run": lambda llm: cdl_env.run("linear", firms=[llm, llm], workers=2, **SMALL),
    "inside another agent": lambda llm: cdl_env.run(
        "linear", firms=[Firm("disturb", base=llm), "cdl"], **SMALL
    ),
    "compare": lambda llm: cdl_env.compare("linear", [llm, "fixed"], **SMALL),
    "tournament": lambda llm: cdl_env.tournament([llm, "fixed", "cdl"], suite="linear", **SMALL),
    "deviate": lambda llm: cdl_env.deviate("linear", to=llm, **SMALL),
    "deviate against it": lambda llm: cdl_env.deviate(
        "linear", firms=["cdl", llm], to="fixed", **SMALL
    ),
    "collusion": lambda llm: cdl_env.collusion(agents=llm, markets=1, periods=3),
    "train": lambda llm: train(
        "linear", rivals=[llm], out="out", hyperparameters={"n_steps": 4}, **SMALL
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", STUDIES)
def test_a_study_is_refused_with_a_count_that_then_suffices(kind, server):
    with pytest.raises(InputError, match=r"^max_calls: ") as raised:
        STUDIES[kind](server.firm(max_calls=1))
    assert server.requests == []
    count = int(re.search(r"max_calls=(\d+)", str(raised.value))[1])
    server.script = lambda number, prompt: "PRICE: 1.5"
    result = STUDIES[kind](server.firm(max_calls=count))
    assert 0 < result.summary["calls"]["calls"] == len(server.requests) <= count
    assert set(result.tables["transcript"]["answer"].to_pylist()) == {"PRICE: 1.5"}


def test_the_default_run_is_refused(server):
    with pytest.raises(InputError, match=r"up to 1,000,000 calls .* limit is 2,000"):
        cdl_env.run("linear", firms=[server.firm(), "cdl"])


def test_a_failed_call_stops_a_tournament_and_is_no_forfeit(server):
    server.script = lambda number, prompt: (404, {})
    with pytest.raises(InputError, match="has no model"):
        STUDIES["tournament"](server.firm())


@pytest.mark.slow
def test_a_forced_cut_pays_only_for_the_period_whose_prompt_shows_it(server):
    server.script = lambda number, prompt: "PRICE: 1.9"
    cdl_env.collusion(agents=server.firm(history=1), markets=1, periods=10)
    shown = [
        re.search(r"Period \d+: your price ([\d.]+); rivals' prices ([\d.]+)", text)
        for text in server.prompts
    ]
    after_a_cut = sum(found is not None and found.groups() != ("1.9", "1.9") for found in shown)
    last_period = max(int(re.search(r"now period (\d+)", text)[1]) for text in server.prompts)
    assert after_a_cut == 2 * 2  # each firm cuts once, and both see it
    assert len(server.requests) == 2 * last_period + after_a_cut


def test_a_copy_pays_only_for_the_periods_that_differ(server):
    env = gymnasium.make("cdl_env/Pricing-v0", rivals=[server.firm(max_calls=5)], periods=9)
    env.reset(seed=0)
    usual, cut = np.float32([0.5]), np.float32([0])
    env.step(usual)
    fork = copy.deepcopy(env)
    for each, action in ((env, usual), (fork, cut)):  # the rival has not seen the cut yet
        each.step(action)
    assert len(server.requests) == 2
    for each in (env, fork, pickle.loads(pickle.dumps(env))):
        each.step(usual)
    assert len(server.requests) == 5
    assert server.prompts[2] == server.prompts[4] != server.prompts[3]
    env.step(usual)
    with pytest.raises(InputError, match="asked for 5 prices"):
        env.step(usual)
