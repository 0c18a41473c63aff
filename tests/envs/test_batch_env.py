"""The multi-agent batch, and what all the environments owe to the match underneath."""

import copy
import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pytest

import cdl_env

ID = "cdl_env/Pricing-v0"
KNOWN = {"alpha": 4, "beta": 1, "gamma": 0.5, "noise": {"sd": 0}}


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scenario": "linear_3", "seats": [0, 2], "history": 3},
        {"seats": 1, "rivals": "cils", "price_grid": 5},
        {"choose_report": True},
        {"choose_report": True, "price_grid": 3},
        {"scaled": False, "max_price": [5, 7]},
        {"scenario": ["linear", "stock_duopoly", "features"], "history": 2},
        {"scenario": ["linear", "retail_milk"], "seats": 0, "scaled": False},
    ],
)
def test_arrays_have_markets_and_seats_first_and_lie_in_their_spaces(options):
    env = cdl_env.batch_env(num_markets=5, periods=6, **options)
    env.action_space.seed(0)
    observations, info = env.reset(seed=0)
    shape = 5, len(env.seats)
    for period in range(6):
        assert observations in env.observation_space
        assert observations[0, 0] in env.single_observation_space
        assert env.state() in env.state_space
        np.testing.assert_array_equal(env.state(), observations.reshape(5, -1))
        actions = env.action_space.sample()
        assert actions[0, -1] in env.single_action_space
        observations, rewards, terminated, truncated, info = env.step(actions)
        assert {each.shape for each in (rewards, terminated, truncated, *info.values())} == {shape}
        assert ((terminated | truncated) == (period == 5)).all()
    with pytest.raises(cdl_env.InputError, match="reset"):
        env.step(actions)


def test_each_row_is_the_pettingzoo_environments_market_of_that_number():
    options = {"periods": 4, "history": 2, "scaled": True, "firms": ["fixed", "fixed"]}
    batch, single = (
        cdl_env.batch_env("logit", 3, **options),
        cdl_env.parallel_env("logit", **options),
    )
    actions = np.random.default_rng(0).uniform(-1.2, 1.2, (4, 3, 2))
    batch.reset(seed=8)
    steps = [batch.step(each) for each in actions]
    for market in range(3):
        single.reset(seed=None if market else 8)
        for chosen, (observations, rewards, _, _, info) in zip(actions, steps, strict=True):
            seen, paid, _, _, infos = single.step(
                dict(zip(single.agents, chosen[market], strict=True))
            )
            np.testing.assert_allclose(list(seen.values()), observations[market], rtol=1e-6)
            np.testing.assert_allclose(list(paid.values()), rewards[market])
            np.testing.assert_allclose(
                [each["sales"] for each in infos.values()], info["sales"][market]
            )


@pytest.mark.parametrize("scenario", ["linear", ["linear", "logit"]])
@pytest.mark.parametrize(
    "actions", [np.zeros((2, 3)), np.zeros(6), [[0, 0], [0, 0], [0, np.nan]], [[0], [0, 0]], None]
)
def test_a_bad_step_is_refused_and_changes_nothing(scenario, actions):
    env = cdl_env.batch_env(scenario, 3)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(cdl_env.InputError, match="action"):
        env.step(actions)
    np.testing.assert_equal(env.step(np.zeros((3, 2))), twin.step(np.zeros((3, 2))))


@pytest.mark.parametrize("scenario", ["stock_duopoly", ["stock_duopoly"]])
def test_writing_into_what_a_step_returns_changes_no_later_step(scenario):
    spoiled, clean = (cdl_env.batch_env(scenario, 2, history=2) for _ in range(2))
    spoiled.reset(seed=0)
    clean.reset(seed=0)
    for _ in range(3):
        *arrays, info = step = spoiled.step(np.zeros((2, 2)))
        np.testing.assert_equal(step, clean.step(np.zeros((2, 2))))
        for array in (*arrays, *info.values(), spoiled.state()):
            array[...] = 7


def test_it_needs_no_pytorch_and_no_registry_in_pettingzoo():
    script = (
        "import sys, pettingzoo; vars(pettingzoo).pop('register', None); import cdl_env; "
        "cdl_env.batch_env; cdl_env.parallel_env; sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


class Markdown(cdl_env.Agent):
    """Keeps a state that only its constructor sets."""

    def __init__(self):
        self.price = 5.0

    def act(self, observation):
        self.price -= 0.5
        return self.price


def test_every_episode_has_new_rivals():
    env = cdl_env.batch_env("linear", 1, seats=0, rivals=Markdown, scaled=False)
    for seed in (0, 0, None):
        env.reset(seed=seed)
        seen = [
            env.step([[2.0]])[0][0, 0, env.observation_fields["rival_prices"]] for _ in range(2)
        ]
        assert np.ravel(seen).tolist() == [4.5, 4.0]


@pytest.mark.parametrize(
    "make",
    [cdl_env.parallel_env, cdl_env.batch_env, lambda **options: gymnasium.make(ID, **options)],
)
def test_the_size_of_a_study_is_not_ignored_in_silence(make):
    with pytest.warns(UserWarning, match="markets: .*batch_env"):
        make(markets=8)


def test_a_time_limit_that_cuts_an_episode_at_a_seasons_end_is_reported():
    def play_twice(**length):
        env = gymnasium.make(ID, scenario="stock", stock={"units": 3, "season": 4}, **length)
        env.reset(seed=0)
        while not any(env.step(env.action_space.sample())[2:4]):
            pass
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            env.reset()
        return [str(each.message) for each in caught]

    (message,) = play_twice(max_episode_steps=8)
    assert "periods=8" in message
    assert play_twice(periods=8) == play_twice(max_episode_steps=7) == []


FEATURES = {
    "features": {"day": {"values": [1, 2, 3]}, "secret": {"values": [5, -5], "seen_by": [1]}},
    "changes": [{"parameter": "alpha", "feature": {"name": "day", "effect": 0.1}}],
}


def test_each_feature_has_a_field_with_the_coming_periods_value_for_those_who_see_it():
    env = cdl_env.batch_env("linear", 1, scaled=False, **KNOWN, **FEATURES)
    day, secret = (env.observation_fields[name] for name in ("day", "secret"))
    observations, _ = env.reset(seed=0)
    for shown, hidden in zip([1, 2, 3, 1], [5, -5, 5, -5], strict=True):
        assert observations[0, :, day].ravel().tolist() == [shown, shown]
        assert observations[0, :, secret].ravel().tolist() == [0, hidden]
        observations, _, _, _, info = env.step([[2, 2]])
        assert info["sales"][0] == pytest.approx([4 * np.exp(0.1 * shown) - 2 + 1] * 2)
    assert "secret" not in cdl_env.batch_env("linear", 1, seats=0, **FEATURES).observation_fields


def test_a_policy_reads_a_feature_when_seated_and_is_refused_where_it_is_missing():
    env = cdl_env.batch_env("linear", 1, seats=0, scaled=False, **FEATURES)
    day = env.observation_fields["day"]
    firms = [cdl_env.from_policy(lambda seen: seen[:, day], env, pretraining_periods=0), "fixed"]
    sizes = {"firms": firms, "periods": 4, "markets": 1, "workers": 1}
    path = cdl_env.run("linear", full_path=True, **sizes, **FEATURES).tables["path"]
    assert path["price"].to_pylist()[::2] == [1, 2, 3, 1]
    with pytest.raises(cdl_env.InputError, match="the feature day"):
        cdl_env.run("linear", **sizes)


def test_following_a_mechanism_that_uses_features_gives_the_path_of_a_run():
    options = {"mechanism": "robust-v2", "firms": 2, "periods": 150}
    run = cdl_env.run("features", markets=1, seed=2, full_path=True, workers=1, **options)
    env = cdl_env.parallel_env("features", **options)
    observations, infos = env.reset(seed=2)
    for posted in run.tables["path"]["price"].to_numpy().reshape(-1, 2):
        asked = {name: info["recommended_price"] for name, info in infos.items()}
        assert list(asked.values()) == pytest.approx(posted)
        field = env.observation_fields["recommended_price"]
        assert observations["firm_1"][field] == pytest.approx(posted[1], rel=1e-6)
        observations, _, _, _, infos = env.step(asked)
