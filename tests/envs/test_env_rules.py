"""Market rules in every environment, and in seated and stored policies."""

import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo import test as checks
from pettingzoo.test.state_test import state_test

import cdl_env
from cdl_env.policies.portable import PortableSetup
from cdl_env.policies.seated import PolicyAgent
from cdl_env.simulation.driver import Driver
from cdl_env.simulation.play import simulate

pytestmark = pytest.mark.filterwarnings("ignore:env has played no periods")
ID = "cdl_env/Pricing-v0"
KNOWN = {
    "alpha": 4,
    "beta": 1,
    "gamma": 0.5,
    "noise": {"sd": 0},
    "firms": ["fixed", "fixed:price=4"],
}
STOCK = {"units": [7, 100], "season": 3, "salvage": 0.5}


class Tally(cdl_env.MarketRule):
    """Shows each firm its total sales so far, and their negative."""

    keeps_sales = True

    def start(self, market, random):
        self.sold = np.zeros(market.cost.shape)

    def observe(self, firm):
        return {"tally": self.sold[:, [firm]] * [1, -1]}

    def settle(self, prices, sales):
        self.sold += sales
        return sales


RULES = {
    "price step": ({"price_step": 0.25}, []),
    "turns": ({"reprice_every": 2, "reprice_offset": [0, 1]}, ["my_turn"]),
    "cheapest seller": ({"cheapest_share": 0.7}, []),
    "reference": ({"reference": {"memory": 0.8, "gain": 1, "loss": 2}}, []),
    "stock": (
        {"stock": {"units": {"uniform": [5, 12]}, "season": 4}},
        ["stock", "season_left", "rivals_in_stock"],
    ),
    "own rule": ({"rules": [Tally]}, ["tally"]),
}
each_rule = pytest.mark.parametrize(("rule", "added"), RULES.values(), ids=RULES)


def fields(env, observation):
    return {
        name: observation[..., where].tolist() for name, where in env.observation_fields.items()
    }


@each_rule
def test_the_vector_gains_only_the_fields_that_a_rule_needs(rule, added):
    plain, ruled = (
        list(cdl_env.parallel_env(**options).observation_fields) for options in ({}, rule)
    )
    assert ruled == plain + added


@each_rule
def test_the_ecosystems_checkers_pass_with_no_warning(rule, added):
    sb3_check_env = pytest.importorskip("stable_baselines3.common.env_checker").check_env
    options = rule | {"periods": 12}
    with warnings.catch_warnings(record=True, action="always") as caught:
        checks.parallel_api_test(cdl_env.parallel_env(**options), 30)
        checks.api_test(cdl_env.env(**options), 30)
        checks.parallel_seed_test(lambda: cdl_env.parallel_env(**options))
        state_test(cdl_env.env(**options), cdl_env.parallel_env(**options))
        check_env(gymnasium.make(ID, **options).unwrapped, skip_render_check=True)
        sb3_check_env(gymnasium.make(ID, **options))
    assert [
        str(each.message) for each in caught if each.category is not cdl_env.MarketWarning
    ] == []


def test_a_season_by_hand():
    """At the prices 3 and 4, firm 0 meets a demand of 3 a period, and firm 1 of 1.5."""
    env = cdl_env.parallel_env(periods=6, stock=STOCK | {"units": [5, 100]}, **KNOWN)
    env.reset(seed=0)
    steps = [env.step({"firm_0": 3, "firm_1": 4}) for _ in range(6)]
    ours, theirs = ([fields(env, step[0][name]) for step in steps] for name in env.possible_agents)
    assert [step[1]["firm_0"] for step in steps] == [9, 6, 0] * 2
    assert [seen["stock"] + seen["season_left"] for seen in ours] == [[2, 2], [0, 1], [5, 3]] * 2
    assert [seen["rivals_in_stock"] for seen in theirs] == [[1], [0], [1]] * 2
    last = steps[2][4]["firm_1"]
    assert (
        last["profit"]
        == steps[2][1]["firm_1"]
        == 4 * last["sales"] + 0.5 * (100 - 3 - last["sales"])
    )


def test_scaled_fields_by_hand():
    env = gymnasium.make(ID, stock=STOCK, rules=[Tally], **KNOWN).unwrapped
    env.reset(seed=0)
    seen = fields(env, env.step([0])[0])
    expected = [4 / 7, 2 / 3, 1, np.log(4), -np.log(4)]
    assert seen["stock"] + seen["season_left"] + seen["rivals_in_stock"] + seen[
        "tally"
    ] == pytest.approx(expected)


def test_infos_and_observations_show_the_posted_prices():
    rules = {
        "price_step": 0.5,
        "reprice_every": 2,
        "reprice_offset": [1, 0],
        "first_price": 1,
        "scaled": False,
    }
    both, single = cdl_env.parallel_env(**rules, **KNOWN), gymnasium.make(ID, **rules, **KNOWN)
    assert fields(both, both.reset(seed=0)[0]["firm_0"])["my_turn"] == [0]
    single.reset(seed=0)
    for asked, posted, my_turn in ((2.2, 1, 1), (2.3, 2.5, 0), (5, 2.5, 1)):
        step = single.step(asked)
        np.testing.assert_equal(
            [part["firm_0"] for part in both.step({"firm_0": asked, "firm_1": 4})], list(step)
        )
        seen = fields(both, step[0])
        assert (step[4]["price"], seen["price"], seen["my_turn"]) == (posted, [posted], [my_turn])


def endings(form, **options):
    """(terminated, truncated) in each period of an episode."""
    periods, options = range(options["periods"]), options | KNOWN
    if form == "parallel":
        (env := cdl_env.parallel_env(**options)).reset()
        return [
            tuple(part["firm_1"] for part in env.step({"firm_0": 3, "firm_1": 3})[2:4])
            for _ in periods
        ]
    if form == "turns":
        (env := cdl_env.env(**options)).reset()
        found = []
        for _ in env.agent_iter():
            found.append(env.last()[2:4])
            env.step(None if any(found[-1]) else 3)
        return found[2::2]
    if form == "sb3":
        pytest.importorskip("stable_baselines3")
        from cdl_env.training import PricingVecEnv

        (env := PricingVecEnv(num_markets=2, **options)).reset()
        steps = [env.step(np.zeros((2, 1))) for _ in periods]
        cut = [infos[1]["TimeLimit.truncated"] for *_, infos in steps]
        assert "terminal_observation" in steps[-1][3][1]
        return [
            (step[2][1] and not truncated, truncated)
            for step, truncated in zip(steps, cut, strict=True)
        ]
    (
        env := gymnasium.make(ID, **options)
        if form == "single"
        else gymnasium.make_vec(ID, 2, **options)
    ).reset()
    return [
        tuple(np.all(part) for part in env.step(env.action_space.sample())[2:4]) for _ in periods
    ]


@pytest.mark.parametrize("form", ["parallel", "turns", "single", "vector", "sb3"])
def test_an_episode_terminates_only_if_it_ends_with_a_season(form):
    assert endings(form, stock=STOCK, periods=6) == [(False, False)] * 5 + [(True, False)]
    assert endings(form, stock=STOCK, periods=4) == [(False, False)] * 3 + [(False, True)]


@pytest.mark.parametrize("rule", [{"stock": {"units": 9000, "season": 5}}, {"cheapest_share": 0.7}])
def test_scaling_and_frames_need_no_nash_price(rule):
    options = rule | KNOWN | {"size": 1000}
    env = gymnasium.make(ID, render_mode="ansi", **options)
    env.reset(seed=0)
    _, reward, _, _, info = env.step([0])
    assert np.isnan(env.unwrapped._batch.episode.engine.market.nash_prices).all()
    assert reward == info["profit"] / (6 * 1000)
    assert (
        env.render().splitlines()[1].split()
        == ["price", "sales", "profit", "stock"][: 3 + ("stock" in rule)]
    )
    env = gymnasium.make(ID, render_mode="rgb_array", **options)
    env.reset(seed=0)
    before = env.render()
    env.step([0])
    assert (env.render() != before).any()


def test_a_rule_cannot_take_the_name_of_another_field():
    class Clashing(Tally):
        def observe(self, firm):
            return {"cost": self.sold[:, firm]}

    with pytest.raises(cdl_env.InputError, match="already has a field 'cost'"):
        cdl_env.parallel_env(rules=[Clashing])


def wavy(seen):
    return np.sin(1 + 3 * seen @ np.cos(np.arange(seen.shape[1])))


def posted(firm, markets=1, seat=0, **market):
    firms = [firm, "myopic"][:: 1 - 2 * seat]
    scenario = cdl_env.load_scenario(**{"firms": firms, "seed": 4} | market)
    return simulate(scenario, np.arange(markets), full_path=True).path["price"][:, :, seat]


@each_rule
def test_a_seated_policy_posts_the_prices_of_its_env(rule, added):
    envs = gymnasium.make_vec(ID, 3, seat=1, rivals="myopic", history=2, periods=12, **rule)
    (seen, _), prices = envs.reset(seed=4), []
    for _ in range(12):
        seen, *_, info = envs.step(wavy(seen))
        prices.append(info["price"])
    assert np.std(prices) > 0.5
    np.testing.assert_allclose(
        posted(cdl_env.from_policy(wavy, envs), 3, 1, periods=12, **rule).T, prices, atol=1e-4
    )


def test_a_policy_that_learned_one_season_plays_every_season_alike_from_either_seat():
    env = gymnasium.make(
        ID, stock=STOCK, periods=3, observe=["period", "season_left", "stock"], **KNOWN
    )
    firm = cdl_env.from_policy(lambda seen: seen[:, 0] - seen[:, 2] / 2, env)
    prices = posted(
        firm, **KNOWN | {"firms": [firm, "fixed:price=4"]}, stock=STOCK, periods=9
    ).reshape(3, 3)
    assert len(set(prices[0])) == 3
    np.testing.assert_allclose(prices, prices[[0, 0, 0]])
    moved = KNOWN | {"firms": ["fixed:price=4", firm], "stock": STOCK | {"units": [100, 7]}}
    np.testing.assert_allclose(posted(firm, seat=1, periods=3, **moved)[0], prices[0])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({}, "trained to see stock, which this market's rules do not show"),
        ({"stock": STOCK | {"units": 8}}, "stock of up to 7, and has 8"),
        ({"stock": STOCK | {"season": 2}}, "seasons of 3 periods, and these have 2"),
    ],
)
def test_a_policy_is_refused_where_the_rules_that_it_saw_differ(rule, message):
    firm = cdl_env.from_policy(wavy, gymnasium.make(ID, stock=STOCK))
    with pytest.raises(cdl_env.AgentError, match=message):
        posted(firm, periods=3, **rule)


def test_a_policy_plays_under_rules_that_it_never_saw():
    blind = cdl_env.from_policy(wavy, gymnasium.make(ID, stock=STOCK, observe=["price"]))
    plain = cdl_env.from_policy(wavy, gymnasium.make(ID, observe=["price"]))
    expected = posted(plain, periods=5)
    np.testing.assert_array_equal(posted(blind, periods=5), expected)
    np.testing.assert_array_equal(posted(plain, periods=5, stock=STOCK, rules=[Tally]), expected)


class Portable(PolicyAgent):
    """Records what a policy from a suite would see, and posts the middle of its range."""

    def __init__(self, sees_rules):
        super().__init__(
            PortableSetup(
                periods=20,
                history=2,
                sales_scale=1.0,
                price_grid=None,
                pretraining_periods=0,
                sees_rules=sees_rules,
            )
        )
        self.seen = []

    def _new_policy(self, trained_seat):
        return lambda vectors: (self.seen.append(vectors[0]), np.zeros(len(vectors)))[1]


def test_a_portable_policy_sees_the_rules_as_shares_and_ones_where_there_are_none():
    def seen(sees_rules, **rules):
        scenario, agent = (
            cdl_env.load_scenario(periods=4, first_price=[3, 4], **KNOWN, **rules),
            Portable(sees_rules),
        )
        simulate(scenario, np.arange(2), drivers=[Driver(agent, 0)])
        return np.array(agent.seen)

    rules = {"stock": STOCK | {"units": [6, 3]}, "reprice_every": 2}
    expected = [[1, 1, 1, 1], [1 / 2, 2 / 3, 1, 0], [0, 1 / 3, 0, 1], [1, 1, 1, 0]]
    np.testing.assert_allclose(
        seen(True, **rules), np.hstack([seen(False, **rules), expected]), atol=1e-6
    )
    np.testing.assert_array_equal(seen(True), np.hstack([seen(False), np.ones((4, 4))]))
