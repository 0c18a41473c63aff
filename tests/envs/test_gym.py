"""The Gymnasium environments, and the options that all the environments share."""

import copy
import pickle
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test

import cdl_env

ID = "cdl_env/Pricing-v0"
KNOWN = {"alpha": 4, "beta": 1, "gamma": 0.5, "noise": {"sd": 0}}
OPTIONS = [
    {},
    {"history": 3, "rivals": ["cdl", "myopic"], "seat": 1},
    {"price_grid": 5, "fixed_market": True},
    {"choose_report": True, "scenario": "logit"},
    {"choose_report": True, "price_grid": [1, 2.5]},
    {"rivals": []},
    {"enrolled": True, "mechanism": "adaptive"},
]


def make(**options):
    return gymnasium.make(ID, **options).unwrapped


def fields(env, observation):
    return {
        name: observation[..., where].tolist() for name, where in env.observation_fields.items()
    }


@pytest.mark.parametrize("options", OPTIONS)
def test_both_checkers_pass_with_no_warning(options, monkeypatch):
    sb3_check_env = pytest.importorskip("stable_baselines3.common.env_checker").check_env
    monkeypatch.setenv("MPLBACKEND", "agg")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", cdl_env.MarketWarning if options else ResourceWarning)
        check_env(make(**options), skip_render_check=bool(options))
        sb3_check_env(gymnasium.make(ID, **options))
    assert [str(warning.message) for warning in caught] == []


class FirstRow(gymnasium.Env):
    """Both checkers take only single environments, so this shows them one row of the vector one."""

    def __init__(self):
        self.envs = gymnasium.make_vec(ID, 3)
        self.observation_space, self.action_space = (
            self.envs.single_observation_space,
            self.envs.single_action_space,
        )

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        observations, infos = self.envs.reset(seed=seed, options=options)
        return observations[0], {name: values[0] for name, values in infos.items()}

    def step(self, action):
        observations, rewards, terminated, truncated, infos = self.envs.step(np.array([action] * 3))
        info = {name: values[0] for name, values in infos.items()}
        return observations[0], float(rewards[0]), bool(terminated[0]), bool(truncated[0]), info


@pytest.mark.filterwarnings("error")
def test_a_row_of_the_vector_env_passes_both_checkers():
    check_env(FirstRow(), skip_render_check=True)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(FirstRow())


@pytest.mark.parametrize("options", OPTIONS)
def test_vector_env_equals_single_envs_under_gymnasiums_own_batching(options):
    ours = gymnasium.make_vec(ID, 3, periods=9, **options)
    theirs = gymnasium.make_vec(ID, 3, vectorization_mode="sync", periods=9, **options)
    assert type(ours).__name__ == "SeatVectorEnv"
    assert (ours.observation_space, ours.action_space) == (
        theirs.observation_space,
        theirs.action_space,
    )
    for row, env in enumerate(theirs.envs):  # deal row k the seed's market k
        env.unwrapped._batch.skip(5, row)
    np.testing.assert_equal(ours.reset(seed=5), theirs.reset())
    ours.action_space.seed(0)
    for _ in range(9):
        actions = ours.action_space.sample()
        step = ours.step(actions)
        np.testing.assert_equal(step, theirs.step(actions))
    assert step[3].all()
    observations, rewards, terminated, truncated, _ = ours.step(actions)
    assert fields(ours, observations)["period"] == [[0]] * 3
    assert not np.any([rewards, terminated, truncated])


@pytest.mark.parametrize(
    ("rival", "mine"), [("cdl", "cdl"), ("myopic", "cdl"), ("cdl", "fixed:price=2")]
)
def test_stepping_gives_the_harness_path(rival, mine):
    path = cdl_env.run(firms=[rival, mine], periods=80, markets=4, seed=3, full_path=True).tables[
        "path"
    ]
    envs = gymnasium.make_vec(
        ID, 4, seat=1, rivals=rival, enrolled=mine == "cdl", scaled=False, periods=80
    )
    _, info = envs.reset(seed=3)
    profits = []
    for _ in range(80):
        _, rewards, _, _, info = envs.step(
            info["recommended_price"] if mine == "cdl" else np.full(4, 2.0)
        )
        profits.append(rewards)
    expected = (path["price"].to_numpy() * path["sales"].to_numpy()).reshape(4, 80, 2)[:, :, 1]
    np.testing.assert_allclose(np.transpose(profits), expected, rtol=1e-9)


def test_scaling_and_history_by_hand():
    prices = {"min_price": [1, 0], "max_price": [5, 8], "cost": [1, 0]}
    env = make(rivals="fixed:price=6", history=3, sales_scale=2, periods=4, **KNOWN, **prices)
    opening = fields(env, env.reset(seed=0)[0])
    assert opening["past_prices"] == opening["price"] * 2
    assert opening["past_rival_prices"] == opening["rival_prices"] * 2
    env.step([-1])
    env.step([7.0])  # clipped to the price 5
    observation, reward, _, _, info = env.step(
        np.float32([0.5])
    )  # the price 4, which sells 4 − 4 + 3
    assert info == {"recommended_price": 4, "price": 4, "sales": 3, "profit": 9}
    assert reward == 9 / (5 * 2)
    seen = fields(env, observation)
    assert (seen["price"], seen["past_prices"]) == ([0.5], [1, -1])
    assert (seen["rival_prices"], seen["past_rival_prices"]) == ([0.5], [0.5, 0.5])
    assert seen["sales"] + seen["past_sales"] == pytest.approx(np.log1p([3 / 2, 2 / 2, 6 / 2]))
    assert (seen["period"], seen["cost"]) == ([0.75], [1 / 8])


def test_history_keeps_each_rival_in_its_place_and_state_does_not_age_it():
    env = cdl_env.parallel_env(firms=3, history=3, gamma=0.1)
    env.reset(seed=0)
    for period in range(3):
        observations = env.step({f"firm_{firm}": 2 * period + firm / 4 for firm in range(3)})[0]
        np.testing.assert_array_equal(env.state(), np.concatenate(list(observations.values())))
    seen = fields(env, observations["firm_1"])
    assert seen["rival_prices"] + seen["past_rival_prices"] == [4, 4.5, 2, 2.5, 0, 0.5]


def test_scaling_knows_nothing_of_demand():
    small, large = (make(rivals="fixed", alpha=alpha) for alpha in (4, 4000))
    assert (small.observation_space, small.action_space) == (
        large.observation_space,
        large.action_space,
    )
    np.testing.assert_array_equal(small.reset(seed=0)[0], large.reset(seed=0)[0])
    for env in (small, large):
        _, reward, _, _, info = env.step([0.3])
        assert reward == info["profit"] / 6


@pytest.mark.parametrize("fixed", [False, True])
def test_a_fixed_market_or_a_new_draw_each_episode(fixed):
    env = make(rivals="fixed", fixed_market=fixed, noise={"sd": 0})
    sales = {env.step([0])[4]["sales"] for seed in (0, None, 9) if env.reset(seed=seed)}
    assert len(sales) == (1 if fixed else 3)


@pytest.mark.parametrize(
    ("options", "action"),
    [
        ({"scaled": True}, [0.0, 0.5, -0.5]),
        ({"scaled": False}, [3.0, 2**0.5, 2**-0.5]),
        ({"scaled": True, "price_grid": 7}, np.ravel_multi_index((3, 3, 1), (7, 5, 5))),
    ],
)
def test_a_chosen_report_moves_the_platform_to_the_reported_games_equilibrium(options, action):
    """The first stage has three periods.

    The price 3, then 4 as its experiment, then 3 fit demand exactly.
    """
    experiment = (
        action + 25 if "price_grid" in options else [1 / 3 if options["scaled"] else 4.0, 1, 1]
    )
    expected = np.linalg.solve([[2 * 2**-0.5, -0.5], [-0.5, 2]], [4 * 2**0.5, 4])
    single = make(choose_report=True, **options, **KNOWN)
    single.reset(seed=0)
    for chosen in (action, experiment, action):
        info = single.step(chosen)[4]
    assert info["recommended_price"] == pytest.approx(expected[0])

    both = cdl_env.parallel_env(choose_report=True, **options, **KNOWN)
    both.reset(seed=0)
    honest = (
        3 * 25 + 12 if "price_grid" in options else [0, 0, 0] if options["scaled"] else [3, 1, 1]
    )
    moved = honest + 25 if "price_grid" in options else [experiment[0], *honest[1:]]
    for first, second in ((action, honest), (experiment, honest), (action, moved)):
        infos = both.step({"firm_0": first, "firm_1": second})[4]
    assert [info["recommended_price"] for info in infos.values()] == pytest.approx(expected)


@pytest.mark.slow
@given(
    preset=st.sampled_from(["linear", "logit", "semilog", "modified_cdl"]),
    options=st.fixed_dictionaries(
        {
            "history": st.integers(1, 3),
            "scaled": st.booleans(),
            "choose_report": st.booleans(),
            "price_grid": st.sampled_from([None, 4]),
            "sales_scale": st.sampled_from([1e-15, 1, 1e9]),
            "mechanism": st.sampled_from(["cdl", "adaptive"]),
            "min_price": st.sampled_from([0.1, {"uniform": [0.1, 1.1]}]),
            "max_price": st.sampled_from([1.3, {"uniform": [5.1, 7.3]}]),
            "enforcement": st.sampled_from([None, {"fee": 3, "visibility": 0.5}]),
        }
    ),
)
def test_observations_lie_in_their_space_and_infos_are_flat_numbers(preset, options):
    env = make(scenario=preset, periods=20, **options)
    env.action_space.seed(0)
    observation, first = env.reset(seed=1)
    for _ in range(20):
        assert observation in env.observation_space
        observation, reward, _, _, info = env.step(env.action_space.sample())
        assert list(info) == list(first)
        assert all(
            type(value) is float and np.isfinite(value)
            for value in [reward, *info.values(), *first.values()]
        )
    assert observation in env.observation_space


def sample(env):
    if hasattr(env, "possible_agents"):
        return {name: np.float32([0.5]) for name in env.possible_agents}
    return np.full(env.action_space.shape, 0.5, np.float32)


MAKERS = [
    lambda: make(history=2),
    lambda: gymnasium.make_vec(ID, 2, history=2),
    lambda: cdl_env.parallel_env(history=2, scaled=True),
]


def spoil(value):
    """Write into all that a call returned, as RLlib does with its dicts."""
    if isinstance(value, np.ndarray):
        value[...] = 7
    elif isinstance(value, dict | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            spoil(item)
        if isinstance(value, dict):
            value["__all__"] = True


@pytest.mark.parametrize("maker", MAKERS)
def test_what_a_call_returns_is_fresh(maker):
    spoiled, clean = maker(), maker()
    spoil(spoiled.reset(seed=0, options={"unknown": 1}))
    kept = [clean.reset(seed=0)]
    copies = copy.deepcopy(kept)
    for _ in range(8):
        step = spoiled.step(sample(spoiled))
        kept.append(clean.step(sample(clean)))
        copies.append(copy.deepcopy(kept[-1]))
        np.testing.assert_equal(step, kept[-1])
        spoil(step)
    np.testing.assert_equal(kept, copies)


@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("used", [False, True])
def test_pickled_copies_of_an_unseeded_env_do_not_share_a_stream(maker, used):
    env = maker()
    if used:
        env.reset()
    one, other = (pickle.loads(pickle.dumps(env)) for _ in range(2))
    if used:
        np.testing.assert_equal(one.step(sample(one)), other.step(sample(other)))
    with pytest.raises(AssertionError):
        np.testing.assert_equal(one.reset()[0], other.reset()[0])


@pytest.mark.parametrize(
    "options",
    [
        {"scaled": True, "history": 4},
        {"choose_report": True, "firms": ["cdl", "myopic"]},
        {"price_grid": 3},
    ],
)
def test_pettingzoo_with_the_trainer_options(options):
    env = cdl_env.parallel_env(periods=20, **options)
    parallel_api_test(env, 30)
    _, first = env.reset(seed=0)
    infos = env.step({name: env.action_space(name).sample() for name in env.agents})[4]
    for name in env.possible_agents:
        assert list(first[name]) == list(infos[name])
        assert {type(value) for value in [*first[name].values(), *infos[name].values()]} == {float}


def test_pettingzoo_and_gymnasium_agree_when_scaled():
    options = {
        "history": 2,
        "cost": {"uniform": [0, 1]},
        "enforcement": {"fee": 2, "visibility": 0.5},
    }
    both = cdl_env.parallel_env(firms=["cdl", "fixed"], scaled=True, **options)
    single = make(rivals="fixed", enrolled=True, **options)
    both.reset(seed=4)
    single.reset(seed=4)
    for action in np.float32([[0.1], [-0.7], [1]]):
        ours = [part["firm_0"] for part in both.step({"firm_0": action, "firm_1": 0})]
        np.testing.assert_equal(ours, list(single.step(action)))
    assert fields(single, ours[0])["fee"] == pytest.approx([np.log1p(2 / 6)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seat": 2}, "seat: 2 does not exist"),
        ({"seat": [0, 1]}, "seat: must be"),
        ({"history": 0}, "history: must be"),
        ({"scaled": "no"}, "scaled: must be True or False"),
        ({"sales_scale": 0}, "sales_scale: must be positive"),
        ({"price_grid": [1, 7]}, "price_grid: must list"),
        ({"rivals": ["myopc"]}, "Did you mean 'myopic'"),
        ({"rivals": ["cdl"], "firms": 3}, "rivals: a list"),
        ({"choose_report": True, "mechanism": "none"}, "platform.mechanism"),
        ({"perods": 3}, "Did you mean 'periods'"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(cdl_env.InputError, match=message):
        make(**options)


@pytest.mark.parametrize(
    ("options", "actions"),
    [
        ({}, [0, np.nan]),
        ({}, [0, 0, 0]),
        ({}, ["0", "0"]),
        ({}, None),
        ({"price_grid": 3}, [0, 3]),
        ({"price_grid": 3}, [-1, 0]),
        ({"price_grid": 3}, [0.5, 0]),
        ({"choose_report": True}, np.zeros((3, 2))),
    ],
)
def test_a_bad_step_is_refused_and_changes_nothing(options, actions):
    envs = gymnasium.make_vec(ID, 2, rivals="random", **options)
    with pytest.raises(cdl_env.InputError, match="reset"):
        envs.step(envs.action_space.sample())
    envs.reset(seed=0)
    twin, good = copy.deepcopy(envs), envs.action_space.sample()
    with pytest.raises(cdl_env.InputError, match="firm_0: the action must be"):
        envs.step(actions)
    np.testing.assert_equal(envs.step(good), twin.step(good))
