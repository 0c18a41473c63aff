import copy
import pickle

import numpy as np
import pettingzoo
import pytest
from pettingzoo import test as checks
from pettingzoo.test.state_test import state_test

import cdl_env


def follow(env, infos):
    return env.step({name: np.float32([info["recommended_price"]]) for name, info in infos.items()})


def field(env, observation, name):
    return observation[env.observation_fields[name]].tolist()


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning", "ignore::cdl_env.MarketWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"price_grid": 7},
        {"firms": 1},
        {"scenario": "modified_cdl"},
        {"mechanism": "none"},
        {"mechanism": "adaptive"},
        {"scenario": "one_myopic", "noise": {"kind": "poisson"}},
    ],
)
def test_pettingzoos_own_checks(options):
    options = options | {"periods": 60}
    checks.parallel_api_test(cdl_env.parallel_env(**options), 100)
    checks.api_test(cdl_env.env(**options), 100)
    checks.parallel_seed_test(lambda: cdl_env.parallel_env(**options))
    checks.seed_test(lambda: cdl_env.env(**options))
    state_test(cdl_env.env(**options), cdl_env.parallel_env(**options))


def test_render_and_max_cycles_checks(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    checks.render_test(cdl_env.env)
    checks.max_cycles_test(cdl_env)


@pytest.mark.skipif(not hasattr(pettingzoo, "register"), reason="the registry came with 1.27")
def test_both_forms_are_in_the_registry():
    assert (
        pettingzoo.make("parallel", "cdl_env/Pricing-v0", firms=3).possible_agents[-1] == "firm_2"
    )
    assert isinstance(pettingzoo.make("aec", "cdl_env/Pricing-v0", max_cycles=5), pettingzoo.AECEnv)


@pytest.mark.parametrize("preset", ["linear", "semilog", "modified_cdl"])
def test_stepping_gives_the_harness_path(preset):
    path = cdl_env.run(preset, periods=200, markets=2, seed=7, full_path=True).tables["path"]
    env = cdl_env.parallel_env(preset, periods=200)
    played = []
    for seed in (7, None):
        _, infos = env.reset(seed=seed)
        while env.agents:
            observations, _, _, _, infos = follow(env, infos)
            played += [
                field(env, seen, "price") + field(env, seen, "sales")
                for seen in observations.values()
            ]
    np.testing.assert_allclose(played, np.c_[path["price"], path["sales"]], rtol=1e-4, atol=1e-5)


def test_reward_and_fields_by_hand():
    env = cdl_env.parallel_env(alpha=4, beta=1, gamma=0.5, cost=[1, 0], noise={"sd": 0}, periods=1)
    _, infos = env.reset(seed=0)
    observations, rewards, terminated, truncated, _ = env.step({"firm_0": 3, "firm_1": [99.0]})
    assert rewards == {"firm_0": (3 - 1) * (4 - 3 + 3), "firm_1": 6 * (4 - 6 + 1.5)}
    assert not any(terminated.values())
    assert all(truncated.values())
    first = infos["firm_0"]["recommended_price"]
    expected = {
        "price": 3,
        "rival_prices": 6,
        "sales": 4,
        "period": 1,
        "stage": 0,
        "interval": 1,
        "cost": 1,
    }
    expected |= {
        "experimenting": 1,
        "rivals_experimenting": 0,
        "delta": 1,
        "fee": 0,
        "visibility": 1,
    }
    expected["recommended_price"] = first + 1 if first <= 5 else first - 1
    seen = {name: field(env, observations["firm_0"], name)[0] for name in env.observation_fields}
    assert seen == pytest.approx(expected)


@pytest.mark.parametrize("mechanism", ["cdl", "none"])
def test_a_rivals_shocks_reach_a_firm_only_through_prices(mechanism):
    envs = [cdl_env.parallel_env(mechanism=mechanism) for _ in range(2)]
    for env in envs:
        env.reset(seed=3)
    envs[1]._batch.episode.engine.sales_model._shocks.keys[:, 1] += np.uint64(1)
    private = np.ones(envs[0].observation_space("firm_0").shape, bool)
    if mechanism == "cdl":  # the recommendation is a price, and answers the rival's report
        private[envs[0].observation_fields["recommended_price"]] = False
    for prices in np.random.default_rng(0).uniform(0, 6, (50, 2)):
        one, other = (env.step({"firm_0": prices[0], "firm_1": prices[1]}) for env in envs)
        np.testing.assert_array_equal(one[0]["firm_0"][private], other[0]["firm_0"][private])
        assert one[0]["firm_0"].base is None
        assert one[1]["firm_0"] == other[1]["firm_0"]
        assert one[1]["firm_1"] != other[1]["firm_1"]


@pytest.mark.parametrize(
    ("grid", "actions", "message"),
    [
        (None, {"firm_0": 1, "firm_1": np.nan}, "firm_1"),
        (None, {"firm_0": np.array([np.inf]), "firm_1": 1}, "firm_0"),
        (None, {"firm_0": [1, 2], "firm_1": 1}, "firm_0"),
        (None, {"firm_0": "3", "firm_1": 1}, "firm_0"),
        (None, {"firm_0": 1}, "firm_1"),
        (None, {"firm_0": 1, "firm_1": 1, "firm_2": 1}, "firm_2"),
        (None, [1, 2], "dict"),
        (5, {"firm_0": 1, "firm_1": 5}, "0 to 4"),
        (5, {"firm_0": -1, "firm_1": 0}, "0 to 4"),
    ],
)
def test_a_bad_step_is_refused_and_changes_nothing(grid, actions, message):
    env = cdl_env.parallel_env(price_grid=grid)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(cdl_env.InputError, match=message):
        env.step(actions)
    good = {"firm_0": 1, "firm_1": 2}
    assert env.step(good)[1] == twin.step(good)[1]
    np.testing.assert_array_equal(env.state(), twin.state())


@pytest.mark.parametrize(
    "action", [True, np.True_, np.array(True), np.array([1]), np.uint8(1), 1.0]
)
def test_any_form_of_the_index_1_posts_the_grids_second_price(action):
    env = cdl_env.parallel_env(price_grid=[2, 5])
    env.reset(seed=0)
    assert [
        info["price"] for info in env.step({"firm_0": action, "firm_1": False})[4].values()
    ] == [5, 2]


def test_stepping_outside_an_episode_is_refused():
    env = cdl_env.parallel_env(periods=1)
    with pytest.raises(cdl_env.InputError, match="reset"):
        env.step({"firm_0": 1, "firm_1": 1})
    follow(env, env.reset()[1])
    with pytest.raises(cdl_env.InputError, match="reset"):
        env.step({"firm_0": 1, "firm_1": 1})


def test_turn_based_form_refuses_a_nan_at_its_own_turn():
    env = cdl_env.env()
    env.reset(seed=0)
    with pytest.raises(cdl_env.InputError, match="firm_0"):
        env.step(np.nan)
    assert env.agent_selection == "firm_0"


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("mechanism", ["cdl", "adaptive"])
def test_a_copy_made_mid_episode_carries_on_alike(clone, mechanism):
    env = cdl_env.parallel_env(render_mode="rgb_array", mechanism=mechanism)
    _, infos = env.reset()
    for _ in range(11):
        infos = follow(env, infos)[4]
    twin = clone(env)
    for _ in range(60):
        copied, (_, rewards, _, _, infos) = follow(twin, infos), follow(env, infos)
        assert (copied[1], copied[4]) == (rewards, infos)
        np.testing.assert_array_equal(env.state(), twin.state())


def test_a_submitted_report_replaces_the_honest_one_for_one_stage():
    env = cdl_env.parallel_env(alpha=4, beta=1, gamma=0.5, noise={"sd": 0})
    _, infos = env.reset(seed=0)
    env.submit_report("firm_0", cdl_env.Report(alpha=10, beta=1, gamma=[0, 0]))
    for periods, expected in ((3, [5, (4 + 0.5 * 5) / 2]), (6, [4 / 1.5] * 2)):
        for _ in range(periods):
            infos = follow(env, infos)[4]
        assert [info["recommended_price"] for info in infos.values()] == pytest.approx(expected)


def test_turn_based_form_has_the_documented_members():
    env = cdl_env.env(alpha=4, beta=1, gamma=0.5, noise={"sd": 0})
    env.reset(seed=0)
    env.submit_report("firm_0", cdl_env.Report(alpha=10, beta=1, gamma=[0, 0]))
    for _ in range(6):
        env.step(env.last()[4]["recommended_price"])
    assert field(env, env.observe("firm_0"), "recommended_price") == pytest.approx([5])
    assert env.scenario.market.alpha == 4


def test_turn_based_form_keeps_an_action_whose_array_is_reused():
    env, action = cdl_env.env(), np.zeros(1)
    env.reset(seed=0)
    for price in (1, 2):
        action[0] = price
        env.step(action)
    assert [info["price"] for info in env.infos.values()] == [1, 2]
