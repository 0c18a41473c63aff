import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from seating import seated

from cdl_env import Firm, InputError, load_scenario
from cdl_env.harness.jobs import Job
from cdl_env.plugins.agents import build_agent, build_agents
from cdl_env.qlearning.grids import MAX_BYTES
from cdl_env.simulation.draws import draw_markets
from cdl_env.simulation.play import simulate
from cdl_env.support.streams import Stream
from cdl_env.toolkit import PriceMemory, QTables, calvano_grids

LINEAR = {"demand": "linear", "alpha": 4, "beta": 1, "gamma": 0.5, "cost": 1, "max_price": 8}


def scenario(firms, periods, **market):
    return load_scenario({"firms": firms, "periods": periods, "market": LINEAR | market})


def path(played, ids=(0,)):
    return simulate(played, np.array(ids), full_path=True).path["price"]


def test_the_preset_has_the_papers_prices_grid_and_first_values():
    preset = load_scenario("calvano", periods=1)
    market = draw_markets(preset, np.arange(1))
    assert market.nash_prices == pytest.approx(1.47293, abs=5e-6)
    assert market.monopoly_prices == pytest.approx(1.92498, abs=5e-6)
    grid = np.linspace(1.47293 - 0.045205, 1.92498 + 0.045205, 15)
    assert calvano_grids(market, 15)[0, 1] == pytest.approx(grid, abs=1e-5)

    agents = build_agents(preset)
    simulate(preset, np.arange(1), drivers=seated(agents))
    weight = np.exp(8 - 4 * grid)
    expected = ((grid - 1) * weight / (1 + weight + weight[:, None])).mean(axis=0) / 0.05
    untouched = np.isclose(agents[1].tables.q[0], expected, rtol=1e-4).all(axis=1)
    assert untouched.shape == (225,)
    assert untouched.sum() >= 224


@pytest.mark.parametrize(
    ("options", "knows"),
    [({}, False), ({"grid": "calvano"}, True), ({"initial_q": "calvano"}, True)],
)
def test_only_the_papers_grid_and_start_are_clairvoyant(options, knows):
    agent = build_agent(Firm("q_learning", **options))
    simulate(
        scenario(["q_learning", "fixed"], 40),
        np.arange(2),
        drivers=seated([agent]),
    )
    assert agent.clairvoyant is knows
    assert (agent.seat.truth is not None) is knows


@given(
    st.lists(
        st.tuples(st.integers(0, 1), st.integers(0, 3), st.integers(-2, 2), st.integers(0, 1)),
        max_size=60,
    )
)
def test_the_greedy_price_is_always_the_lowest_of_the_best(updates):
    tables = QTables.of(np.zeros((1, 4)), 0.0, 2)
    for state, price, profit, after in updates:
        arrays = (np.array([value]) for value in (state, price, float(profit), after))
        tables.learn(*arrays, 1.0, 0.0)
        assert tables.q[0, state, price] == profit
        assert (tables.greedy == tables.q.argmax(axis=2)).all()


def test_it_explores_uniformly_with_the_stated_chance():
    markets = 60_000
    keys = np.arange(markets, dtype=np.uint64)
    tables = QTables.of(np.tile([0.0, 0, 1, 0], (markets, 1)), discount=0, states=1)
    chosen = tables.choose(np.zeros(markets, np.int64), Stream(keys), period=7, exploration=0.4)
    assert np.bincount(chosen) / markets == pytest.approx([0.1, 0.1, 0.7, 0.1], abs=0.007)


def test_values_reach_the_bellman_solution_against_a_fixed_rival():
    options = {"prices": 8, "discount": 0.5, "exploration_decay": 0, "memory": 0}
    played = scenario([Firm("q_learning", **options), Firm("fixed", price=6)], 3000)
    agents = build_agents(played)
    simulate(played, np.arange(1), drivers=seated(agents))
    profit = (np.arange(1, 9) - 1) * (7 - np.arange(1, 9))
    assert agents[0].tables.q[0, 0] == pytest.approx(profit + profit.max(), abs=1e-6)


def test_by_default_it_learns_the_best_response_through_noise():
    prices = path(
        scenario(["q_learning", Firm("fixed", price=6)], 2000, noise={"sd": 0.05}), range(10)
    )
    assert np.median(prices[:, -200:, 0], axis=1) == pytest.approx(4, abs=0.5)


def test_it_tries_each_price_from_cost_up_once_before_it_learns():
    prices = path(scenario(["q_learning", "q_learning"], 15))[0]
    assert np.sort(prices[:, 0]) == pytest.approx(np.linspace(1, 8, 15))
    assert (prices[:, 0] != prices[:, 1]).any()


def test_its_path_does_not_depend_on_units_or_on_the_batch():
    firms, drawn = (
        ["q_learning", "q_learning"],
        {"max_price": {"uniform": [7, 8]}, "noise": {"sd": 0.1}},
    )
    assert (
        path(scenario(firms, 300, **drawn), [0, 1, 2])[2]
        == path(scenario(firms, 300, **drawn), [2])[0]
    ).all()
    scaled = scenario(firms, 300, beta=1 / 1024, gamma=0.5 / 1024, cost=1024, max_price=8 * 1024)
    assert (path(scaled) == 1024 * path(scenario(firms, 300))).all()


@pytest.mark.parametrize(("firms", "periods"), list(itertools.product([1, 2, 30], [1, 50])))
def test_the_default_fits_any_number_of_firms_and_any_horizon(firms, periods):
    played = scenario(["q_learning"] * firms, periods, gamma=0.01)
    assert np.isin(path(played), np.linspace(1, 8, 15)).all()


@pytest.mark.parametrize(("periods", "states"), [(799, 2), (800, 4)])
def test_it_remembers_all_prices_once_the_horizon_is_long_enough(periods, states):
    played = scenario([Firm("q_learning", prices=2), "fixed"], periods)
    agents = build_agents(played)
    simulate(played, np.arange(1), drivers=seated(agents))
    assert agents[0].tables.q.shape == (1, states, 2)


def test_prices_off_the_grid_count_as_the_nearest_on_it():
    grids = np.broadcast_to(np.linspace(1, 4, 4), (3, 2, 4))
    posted = np.array([[0.0, 9.0], [2.4, 2.6], [4.0, 1.0]])
    assert PriceMemory(grids, 1).opening(posted).tolist() == [3, 6, 12]
    assert PriceMemory(grids, 2).opening(posted).tolist() == [3 * 17, 6 * 17, 12 * 17]


def test_a_firm_that_cannot_cover_its_cost_posts_its_highest_price():
    assert (path(scenario(["q_learning", "q_learning"], 40, cost=[1, 9]))[0, :, 1] == 8).all()


@pytest.mark.parametrize(
    ("options", "firms", "field"),
    [
        ({"memory": 5, "state": "all_prices"}, 2, "memory"),
        ({"initial_q": "calvano"}, 9, "initial_q"),
    ],
)
def test_tables_too_large_for_memory_are_refused(options, firms, field):
    with pytest.raises(InputError, match=f"{field}: .* over the limit of 2 GiB"):
        path(scenario([Firm("q_learning", **options)] * firms, 10, gamma=0.01))


@pytest.mark.parametrize(
    "option",
    [
        {"prices": 1},
        {"memory": -1},
        {"learning_rate": 0},
        {"discount": 1},
        {"exploration_decay": math.nan},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        build_agent(Firm("q_learning", **option))


def test_many_markets_with_large_tables_are_cut_into_batches_that_fit():
    played = load_scenario(
        scenario([Firm("q_learning", memory=2, state="all_prices")] * 2, 10), markets=1000
    )
    largest = max(len(shard.ids) for shard in Job(simulate, played).shards())
    assert largest * 15**5 * 8 < MAX_BYTES / 2
