import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest
from seating import seated

import cdl_env
from cdl_env import InputError
from cdl_env.plugins.agents import build_agents
from cdl_env.qlearning import self_play
from cdl_env.qlearning.grids import calvano_grids
from cdl_env.report.results import build_page
from cdl_env.simulation.engine import Engine
from cdl_env.simulation.play import simulate
from cdl_env.studies.collusion import learning as collusion_learning
from cdl_env.studies.collusion.learning import learn
from cdl_env.studies.collusion.policies import RESPONSE_PERIODS, Policies
from cdl_env.studies.collusion.setup import prepare
from cdl_env.support.progress import listening

QUICK = {"prices": 5, "exploration_decay": 1e-3, "patience": 2000, "workers": 1}
QUICK_FLAGS = "--prices", 5, "--exploration-decay", 1e-3, "--patience", 2000, "--workers", 1


@pytest.mark.parametrize(
    ("firms", "options", "market"),
    [
        (2, {}, {}),
        (2, {"prices": 4, "memory": 2, "learning_rate": 0.4}, {"cost": {"uniform": [0.8, 1.2]}}),
        (3, {"prices": 3, "discount": 0.7}, {"alpha": [8, 7.5, 8.5]}),
        (2, {"memory": 0}, {}),
    ],
)
def test_the_compiled_loop_takes_the_agents_path(firms, options, market, monkeypatch):
    periods, ids = 1500, np.array([3, 8])
    scenario, learning = prepare(
        firms, periods, options | {"exploration_decay": 2e-3}, market=market, seed=5
    )
    agents = build_agents(scenario)
    # An agent learns from a period when it chooses its next price, so it plays one period more.
    longer = cdl_env.load_scenario(scenario, periods=periods + 1)
    posted = simulate(longer, ids, full_path=True, drivers=seated(agents)).path["price"][
        :, :periods
    ]

    for row, learned in enumerate(learn(scenario, ids, learning)):
        for firm, agent in enumerate(agents):
            assert (learned.tables.q[firm] == agent.tables.q[row]).all()

    # Called for one period at a time, the loop shows every state, which ends in the last prices.
    states = []
    loop = self_play.simultaneous_play

    def spy(*arguments):
        position = loop(*arguments)
        states.append(position.state)
        return position

    if learning.memory:
        monkeypatch.setattr(collusion_learning, "_PERIODS_PER_CALL", 1)
        monkeypatch.setattr(self_play, "simultaneous_play", spy)
        grids = calvano_grids(next(learn(scenario, ids, learning)).batch, learning.prices)[0]
        places = np.unravel_index(
            np.array(states) % learning.prices**firms, (learning.prices,) * firms
        )
        assert (
            np.stack([grid[place] for grid, place in zip(grids, places, strict=True)], axis=1)
            == posted[0]
        ).all()


def test_the_loop_matches_the_papers_equations_written_out():
    prices, decay, patience = 4, 2e-3, 400
    scenario, learning = prepare(
        options={"prices": prices, "exploration_decay": decay, "patience": patience}
    )
    (learned,) = learn(scenario, np.arange(1), learning)

    engine, grid = (
        Engine(scenario, np.arange(1), ["none"] * 2),
        np.linspace(1.47292666 - 0.045205426, 1.92498092 + 0.045205426, prices),
    )
    randoms = [engine.seat(firm).random for firm in range(2)]

    def profit(own, rival):
        mine, theirs = math.exp(8 - 4 * grid[own]), math.exp(8 - 4 * grid[rival])
        return (grid[own] - 1) * mine / (1 + mine + theirs)

    start = [
        np.mean([profit(own, rival) for rival in range(prices)]) / 0.05 for own in range(prices)
    ]
    q = np.tile(start, (2, prices, prices, 1))
    state = tuple(np.abs(grid - price).argmin() for price in engine.prices[0])
    period = quiet = 0
    while quiet < patience:
        policy, chance, draws = (
            q.argmax(axis=3),
            math.exp(-decay * period),
            [r.uniform()[0] for r in randoms],
        )
        moves = tuple(
            int(u / chance * prices) if u < chance else policy[i][state]
            for i, u in enumerate(draws)
        )
        for i in range(2):
            target = profit(moves[i], moves[1 - i]) + 0.95 * q[i][moves].max()
            q[i][state][moves[i]] += 0.15 * (target - q[i][state][moves[i]])
        period, state, quiet = (
            period + 1,
            moves,
            quiet + 1 if (q.argmax(axis=3) == policy).all() else 0,
        )

    assert (learned.periods, learned.converged) == (period, True)
    assert learned.tables.q == pytest.approx(q.reshape(2, -1, prices), rel=1e-7)


@given(st.integers(0, 10**6), st.integers(2, 3), st.integers(0, 2))
def test_cycles_and_responses_match_brute_force(seed, firms, memory):
    random, prices, discount = np.random.default_rng(seed), 3, 0.6
    profiles = list(itertools.product(range(prices), repeat=firms))
    histories = {history: n for n, history in enumerate(itertools.product(profiles, repeat=memory))}
    greedy = random.integers(prices, size=(firms, len(histories)))
    grids, profits = np.sort(random.random((firms, prices))), random.random((len(profiles), firms))
    earned = dict(zip(profiles, profits, strict=True))

    def play(history, periods, forced=None):
        moves = []
        for period in range(periods):
            moves.append(forced if forced and period == 0 else tuple(greedy[:, histories[history]]))
            history = (*history, moves[-1])[1:]
        return moves, history

    def worth(moves, firm):
        return sum(discount**t * earned[move][firm] for t, move in enumerate(moves))

    ring = [play(next(iter(histories)), len(histories))[1]]
    while (following := play(ring[-1], 1)[1]) != ring[0]:
        ring.append(following)
    paths, losses = [], []
    for (point, history), firm in itertools.product(enumerate(ring), range(firms)):
        usual = play(history, 80)[0]
        lower = [
            (*usual[0][:firm], price, *usual[0][firm + 1 :]) for price in range(usual[0][firm])
        ]
        if lower:
            moves = play(history, 80, max(lower, key=lambda move: earned[move][firm]))[0]
            losses.append(worth(moves, firm) < worth(usual, firm))
            posted = grids[
                np.arange(firms), np.array(play(ring[point - 1], 1)[0] + moves[:RESPONSE_PERIODS])
            ]
            paths.append([posted[:, firm], np.delete(posted, firm, axis=1).mean(axis=1)])

    policies = Policies(greedy, grids, profits)
    cycle = policies.cycle(0)
    response, unprofitable = policies.response(cycle, discount)
    assert sorted(cycle) == sorted(histories[history] for history in ring)
    if paths:
        assert response == pytest.approx(np.mean(paths, axis=0))
        assert unprofitable == pytest.approx(np.mean(losses))
    else:
        assert np.isnan(response).all()


@pytest.mark.slow
def test_the_baseline_colludes_and_punishes_as_published():
    markets = 60
    result = cdl_env.collusion(markets=markets, workers=1)
    summary = result.summary
    assert result.profit_gain.mean == pytest.approx(0.849, abs=3 * 0.112 / markets**0.5)
    assert summary["constant_price_share"]["mean"] == pytest.approx(
        0.64, abs=3 * (0.64 * 0.36 / markets) ** 0.5
    )
    wilson = binomtest(result.cycle_lengths[1], markets).proportion_ci(method="wilson")
    assert summary["constant_price_share"]["ci95"] == pytest.approx([wilson.low, wilson.high])
    gains = result.tables["markets"]["profit_gain"].to_numpy()
    assert summary["profit_gain_sd"] == pytest.approx(gains.std(ddof=1))
    assert (result.unconverged, result.warnings, summary["published"]["profit_gain"]) == (
        0,
        [],
        0.849,
    )

    cutter, rival = result.tables["response"]["price"].to_numpy().reshape(2, -1)
    assert cutter[1] < cutter[0] - 0.1
    assert rival[1] == pytest.approx(rival[0], abs=0.005)
    assert rival[2] < rival[0] - 0.1
    assert rival[-1] == pytest.approx(rival[0], abs=0.02)


def test_firms_that_ignore_the_future_and_the_past_do_not_collude():
    result = cdl_env.collusion(markets=10, memory=0, discount=0, exploration_decay=2e-5, workers=1)
    assert result.profit_gain.mean < 0.35
    assert result.summary["published"] is None


def test_markets_stopped_at_the_cap_are_counted(tmp_path):
    result = cdl_env.collusion(
        markets=3, exploration_decay=0, max_periods=250_000, workers=1, out=tmp_path
    )
    assert result.unconverged == 3
    assert result.tables["markets"]["periods"].to_pylist() == [250_000] * 3
    assert result.periods_to_converge.mean is None
    assert "3 of 3 markets had not converged at the cap of 250,000" in result.warnings[0]


def test_a_market_with_no_room_to_collude_has_no_profit_gain(tmp_path):
    result = cdl_env.collusion(markets=2, market={"max_price": 1.2}, out=tmp_path, **QUICK)
    assert result.profit_gain.mean is None
    assert "have no profit gain" in result.warnings[1]


def test_the_loop_returns_to_python_often_enough_for_ctrl_c():
    scenario, learning = prepare(max_periods=10**9, options={"exploration_decay": 0})

    def interrupt(fraction):
        if fraction > 0:
            raise KeyboardInterrupt(round(fraction * 10**9))

    with listening(interrupt), pytest.raises(KeyboardInterrupt) as stop:
        next(learn(scenario, np.arange(1), learning))
    assert stop.value.args[0] <= 10**6


def test_a_market_depends_only_on_the_seed_and_its_number():
    few, many, other = (
        cdl_env.collusion(markets=markets, seed=seed, **QUICK).tables["markets"]
        for markets, seed in ((3, 0), (30, 0), (3, 1))
    )
    assert few.equals(many.slice(0, 3))
    assert not few.equals(other)


@pytest.mark.slow
def test_the_command_prints_stores_and_plots(cdl, tmp_path):
    finished = cdl(
        "collusion", "--firms", 3, "--markets", 4, "--out", tmp_path, "--json", *QUICK_FLAGS
    )
    summary = json.loads(finished.out)
    assert (finished.status, summary["firms"]) == (0, 3)
    rows = cdl_env.load_results(tmp_path).tables["markets"].to_pydict()
    profit, nash, monopoly = (
        np.mean(rows[name]) for name in ("profit", "nash_profit", "monopoly_profit")
    )
    assert summary["profit_gain"]["mean"] == pytest.approx((profit - nash) / (monopoly - nash))
    assert sum(entry["markets"] for entry in summary["cycle_lengths"]) == 4
    assert summary["periods_to_converge"]["min"] >= 2000
    assert cdl_env.load_results(tmp_path).summary == summary
    assert (tmp_path / "figures" / "response.png").stat().st_size > 0

    text = cdl("collusion", "--markets", 1, *QUICK_FLAGS).out
    assert all(words in text for words in ("Profit gain", "Cycle length", "Periods to converge"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--firms", 6], "over the limit of 2 GiB"),
        (["--memory", 4], "over the limit of 2 GiB"),
        (["--firms", 9, "--memory", 0], "over the limit of 2 GiB"),
        (["--firms", 1000, "--memory", 100, "--prices", 1000], "over the limit of 2 GiB"),
        (["--firms", 1], "firms:"),
        (["--markets", 0], "markets:"),
        (["--discount", 1], "discount:"),
        (["--learning-rate", "nan"], "learning_rate:"),
        (["--exploration-decay", "inf"], "exploration_decay:"),
        (["--patience", 0], "patience:"),
        (["--max-periods", 0], "max_periods:"),
        (["--with", "periods=500"], "max_periods"),
        (["--with", "firms.0.discount=0.5"], "same Q-learner"),
        (["--with", "mechanism=cdl"], "no platform"),
        (["--with", "noise.sd=[0,0.1]"], "market.noise"),
        (["--with", "changes=[{parameter=alpha,walk=0.01}]"], "demand stands still"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(cdl, tmp_path, flags, message):
    finished = cdl("collusion", "--out", tmp_path / "out", *flags)
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err
    assert not (tmp_path / "out").exists()


def test_noise_is_refused():
    with pytest.raises(InputError, match=r"market\.noise"):
        cdl_env.collusion(market={"noise": {"sd": 0.1}})


def test_the_preset_runs_as_an_ordinary_scenario(cdl):
    summary = json.loads(cdl("run", "calvano", "--periods", 200, "--workers", 1, "--json").out)
    assert [firm["clairvoyant"] for firm in summary["firms"]] == [True, True]
    assert summary["firms"][0]["nash_price"]["mean"] == pytest.approx(1.47293, abs=5e-6)


def test_what_customers_pay_and_regret_on_a_constant_price_have_the_closed_forms():
    market = {"alpha": 4, "beta": 1, "gamma": 0.5, "max_price": 6}
    result = cdl_env.collusion({"firms": 2, "market": market}, markets=20, **QUICK)
    rows = result.tables["markets"].to_pandas().query("cycle_length == 1")
    # The firms' prices are the mean ± gap, and their mean profit gives the gap.
    price, nash = rows["price"].to_numpy(), 8 / 3
    gap = np.sqrt(np.maximum(price * (4 - price / 2) - rows["profit"].to_numpy(), 0) / 1.5)
    prices = np.stack([price + gap, price - gap])
    demand = 4 - prices + prices[::-1] / 2
    surplus = ((demand + nash) / 2 * (nash - prices)).sum(axis=0) / (2 * nash**2)
    regret = (((4 + prices[::-1] / 2) / 2) ** 2 - prices * demand).mean(axis=0)
    assert len(rows) > 5
    assert rows["consumer_surplus_change"].to_numpy() == pytest.approx(surplus)
    assert rows["regret_per_period"].to_numpy() == pytest.approx(regret)
    assert result.summary["consumer_surplus_change"]["ci95"][1] < 0
    assert result.warnings == []


def test_with_changes_the_market(cdl):
    done = cdl("collusion", "--with", "cost.1=0.75", "--with", "markets=3", "--json", *QUICK_FLAGS)
    assert (
        json.loads(done.out)
        == cdl_env.collusion(market={"cost": [1, 0.75]}, markets=3, **QUICK).summary
    )


def test_size_scales_regret_and_nothing_else():
    small, large = (cdl_env.collusion(size=size, markets=3, **QUICK).summary for size in (1, 256))
    for name, factor in (
        ("regret_per_period", 256),
        ("consumer_surplus_change", 1),
        ("profit_gain", 1),
    ):
        assert large[name]["mean"] == pytest.approx(factor * small[name]["mean"], rel=1e-4)


def test_a_scenario_lends_its_market_and_says_that_its_noise_is_left_out():
    result = cdl_env.collusion("linear_3", markets=2, max_price=2, **QUICK)
    assert result.summary["firms"] == 3
    assert "noise is left out" in result.warnings[0]
    assert "Nash price is on the limit" in result.warnings[1]


def test_the_lead_names_a_direction_only_if_the_interval_does():
    assert "too few to tell" in build_page(cdl_env.collusion(markets=1, **QUICK)).lead[0]
    assert "more profit than at Nash" in build_page(cdl_env.collusion(markets=20, **QUICK)).lead[0]
