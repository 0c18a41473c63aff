import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from seating import seated

import cdl_env
from cdl_env import InputError
from cdl_env.plugins.agents import build_agents
from cdl_env.simulation.draws import draw_markets
from cdl_env.simulation.engine import Engine
from cdl_env.simulation.play import simulate
from cdl_env.studies.collusion.learning import grid_size, learn
from cdl_env.studies.collusion.policies import AlternatingPolicies
from cdl_env.studies.collusion.setup import prepare

QUICK = {"exploration_decay": 1e-3, "patience": 500, "markets": 2, "workers": 1}


def bertrand(own, rival):
    """Klein's profit, from places on his grid."""
    return own / 6 * (1 - own / 6) * (1 + np.sign(rival - own)) / 2


def test_the_preset_klein_is_kleins_market_and_learners():
    scenario, learning = prepare(source="klein")
    places = np.array(list(itertools.product(range(7), repeat=2)))
    market = draw_markets(scenario, np.zeros(len(places), np.int64))
    assert market.profit(places / 6) == pytest.approx(bertrand(places, places[:, ::-1]))
    assert market.profit(market.monopoly_prices) == pytest.approx(0.125)
    assert (learning.prices, learning.learning_rate, learning.discount, scenario.periods) == (
        7,
        0.3,
        0.95,
        500_000,
    )
    for decay in (
        learning.exploration_decay,
        *(firm.options["exploration_decay"] for firm in cdl_env.load_scenario("klein").firms),
    ):
        assert math.exp(-decay * 500_000) == pytest.approx(1e-6)


def test_the_preset_calvano_grid_has_the_papers_fifteen_prices():
    market = draw_markets(cdl_env.load_scenario("calvano_grid"), np.arange(1))
    allowed = [market.on_grid(market.min_price, steps)[0, 0] for steps in range(grid_size(market))]
    assert allowed == pytest.approx(
        np.linspace(1.472927 - 0.0452054, 1.924981 + 0.0452054, 15), abs=1e-6
    )


@pytest.mark.parametrize("offsets", [[0, 1], [1, 0]])
def test_the_compiled_loop_and_the_agent_follow_kleins_equations_written_out(offsets):
    periods = 1500
    scenario, learning = prepare(source="klein", periods=periods, reprice_offset=offsets, seed=4)
    engine = Engine(scenario, np.arange(1), ["none"] * 2)
    draws = [engine.seat(firm).random.uniform(periods)[0] for firm in range(2)]
    q, prices, path = np.zeros((2, 7, 7)), np.rint(6 * engine.prices[0]).astype(int).tolist(), []
    for period in range(periods):
        i = offsets.index(period % 2)
        own, rival, chance = prices[i], prices[1 - i], 1e-6 ** (period / periods)
        if period >= 2:
            before = path[-2][1 - i]
            target = (
                bertrand(own, before) + 0.95 * bertrand(own, rival) + 0.95**2 * q[i, rival].max()
            )
            q[i, before, own] += 0.3 * (target - q[i, before, own])
        prices[i] = (
            int(draws[i][period] / chance * 7)
            if draws[i][period] < chance
            else q[i, rival].argmax()
        )
        path.append(list(prices))

    assert next(learn(scenario, np.arange(1), learning)).tables.q == pytest.approx(q)
    agents = build_agents(scenario)
    assert 6 * simulate(scenario, np.arange(1), full_path=True, drivers=seated(agents)).path[
        "price"
    ][0] == pytest.approx(np.array(path))
    assert np.array([agent.tables.q[0] for agent in agents]) == pytest.approx(q)


@given(st.integers(0, 10**6))
def test_equilibria_of_alternating_policies_match_brute_force(seed):
    random, discount = np.random.default_rng(seed), 0.6
    answers, profits = random.integers(3, size=(2, 3)), random.random((3, 3, 2))
    answers[0] = answers[0] if seed % 3 == 0 else profits[:, :, 0].argmax(axis=0)
    answers[1] = answers[1] if seed % 3 == 0 else profits[:, :, 1].argmax(axis=1)

    def worth(rules, state):
        mover, *prices = np.unravel_index(state, (2, 3, 3))
        total = 0
        for period in range(50):
            firm = (mover + period) % 2
            prices[firm] = rules[firm][prices[1 - firm]]
            total = total + discount**period * profits[tuple(prices)]
        return total

    policies = AlternatingPolicies.of(
        answers, np.tile(np.arange(3.0), (2, 1)), profits.reshape(9, 2)
    )
    cycle = policies.cycle(0)
    usual = np.array([worth(answers, state) for state in cycle])
    gains = (
        worth([other, answers[1]] if firm == 0 else [answers[0], other], state)[firm]
        > usual[point, firm] + 1e-7
        for firm, other, (point, state) in itertools.product(
            range(2), itertools.product(range(3), repeat=3), enumerate(cycle)
        )
    )
    assert policies.values(discount)[cycle] == pytest.approx(usual)
    assert policies.is_equilibrium(cycle, discount) == (not any(gains))


def test_kleins_experiment_gives_his_shares_of_equilibria():
    markets = 100
    result = cdl_env.collusion("klein", markets=markets, workers=1)
    for name, published in ("equilibrium_share", 0.667), ("monopoly_equilibrium_share", 0.241):
        error = (published * (1 - published) / markets) ** 0.5
        assert result.summary[name]["mean"] == pytest.approx(published, abs=3 * error)
        assert result.summary["published"][name] == published
    rows = result.tables["markets"].to_pandas()
    assert rows.query("monopoly_equilibrium")["profit"].to_numpy() == pytest.approx(0.125)
    assert result.profit.mean == pytest.approx(rows["profit"].mean())
    assert "Klein (2021)" in str(result)


def test_q_learners_post_only_the_markets_prices_and_meet_the_cheapest_seller():
    scenario, learning = prepare(
        source="klein", reprice_every=1, reprice_offset=0, max_periods=20_000
    )
    policies, states = next(learn(scenario, np.arange(1), learning)).policies, np.arange(49)
    prices, profits = policies.play(states)
    places = 6 * prices
    assert places == pytest.approx(np.rint(places))
    assert len(np.unique(places, axis=0)) > 1
    assert profits == pytest.approx(bertrand(places, places[:, ::-1]))


def test_without_a_nash_price_the_profit_stands_and_the_gain_is_null():
    result = cdl_env.collusion("klein", cheapest_share=0.5, price_step=0.05, periods=5000, **QUICK)
    assert (result.profit.mean > 0, result.profit_gain.mean) == (True, None)
    assert any("Nash" in warning and "null" in warning for warning in result.warnings)
    assert result.figures["response"].axes


@pytest.mark.parametrize(
    ("scenario", "changes", "message"),
    [
        ("calvano", {"stock": {"units": 5, "season": 50}}, "market.stock"),
        ("calvano", {"reference": {"memory": 0.8, "gain": 1, "loss": 2}}, "market.reference"),
        ("calvano", {"reprice_every": 3}, "market.reprice_every"),
        ("calvano", {"cheapest_share": 0.5}, "no Nash price"),
        ("klein", {"firms": 3, "reprice_offset": [0, 1, 1]}, "market.reprice_every"),
        ("klein", {"memory": 2}, "memory"),
        ("klein", {"prices": 25}, "price_step allows 7"),
        ("klein", {"max_price": [1, 2]}, "market.price_step"),
    ],
)
def test_a_rule_that_it_cannot_honour_is_refused_by_name(scenario, changes, message):
    with pytest.raises(InputError, match=message):
        cdl_env.collusion(scenario, **changes, **QUICK)


@pytest.mark.parametrize(
    ("firms", "warns"),
    [(["nash", "nash"], True), (["cdl", "cdl"], True), (["q_learning"] * 2, True), (2, False)],
)
def test_agents_that_the_user_seated_are_not_set_aside_in_silence(firms, warns):
    result = cdl_env.collusion({"base": "calvano", "firms": firms}, prices=3, **QUICK)
    assert any("are set aside" in warning for warning in result.warnings) == warns
