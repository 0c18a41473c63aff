"""SuperSuit's wrappers, one by one, each against a bare twin with the same seed."""

import copy
import warnings

import gymnasium
import numpy as np
import pytest
import supersuit
from supersuit import generic_wrappers

import cdl_env

ACTIONS = np.float32(np.random.default_rng(0).uniform(-1, 1, (4, 2, 1)))
SPACE = cdl_env.parallel_env(scaled=True).observation_space("firm_0")


def same(values):
    return values


def latest(seen):
    return seen[-1]


# For each wrapper: its arguments, and what firm 1 should see, given all its bare observations so
# far.
SEEN = {
    "agent_indicator_v0": ((), lambda seen: [*seen[-1], 0, SPACE.high.max()]),
    "clip_actions_v0": ((), latest),
    "clip_reward_v0": ((-99, 99), latest),
    "delay_observations_v0": ((1,), lambda seen: seen[-2]),
    "dtype_v0": ((np.float64,), latest),
    "flatten_v0": ((), latest),
    "frame_skip_v0": ((1,), latest),
    "frame_stack_v1": ((2,), lambda seen: np.concatenate(seen[-2:])),
    "frame_stack_v2": ((2,), lambda seen: np.concatenate(seen[-2:])),
    "max_observation_v0": ((2,), lambda seen: np.max(seen[-2:], axis=0)),
    "nan_noop_v0": ((np.zeros(1),), latest),
    "nan_random_v0": ((), latest),
    "nan_zeros_v0": ((), latest),
    "normalize_obs_v0": ((), lambda seen: (seen[-1] - SPACE.low) / (SPACE.high - SPACE.low)),
    "pad_action_space_v0": ((), latest),
    "pad_observations_v0": ((), latest),
    "reshape_v0": (((13, 1),), lambda seen: seen[-1][:, None]),
    "scale_actions_v0": ((1,), latest),
    "sticky_actions_v0": ((0.0,), latest),
    "action_lambda_v1": ((lambda action, _: action, same), latest),
    "observation_lambda_v0": ((lambda seen, _: -seen, lambda space: space), lambda seen: -seen[-1]),
    "reward_lambda_v0": ((same,), latest),
}
NEED_IMAGES = {"color_reduction_v0", "resize_v1"}
BATCHING = {
    "concat_vec_envs_v1",
    "pettingzoo_env_to_vec_env_v1",
    "vectorize_aec_env_v0",
    "gym_vec_env_v0",
}
BATCHING |= {
    "stable_baselines3_vec_env_v0",
    "stable_baselines_vec_env_v0",
}  # the last is for TensorFlow 1


def both(actions):
    return dict(zip(("firm_0", "firm_1"), actions, strict=True))


def test_no_wrapper_is_overlooked():
    offered = {
        name
        for module in (supersuit, generic_wrappers)
        for name in vars(module)
        if name[-3:-1] == "_v"
    }
    assert offered == set(SEEN) | NEED_IMAGES | BATCHING | {"black_death_v3"}


@pytest.mark.parametrize("name", SEEN)
def test_wrapper_on_the_parallel_form(name):
    arguments, expected = SEEN[name]
    bare = cdl_env.parallel_env(scaled=True, periods=4)
    env = getattr(supersuit, name)(cdl_env.parallel_env(scaled=True, periods=4), *arguments)
    env.reset(seed=0)
    seen = [bare.reset(seed=0)[0]["firm_1"]]
    for actions in ACTIONS:
        step, truth = env.step(both(actions)), bare.step(both(actions))
        seen.append(truth[0]["firm_1"])
        np.testing.assert_allclose(step[0]["firm_1"], expected(seen), atol=1e-6)
        assert step[1] == pytest.approx(truth[1])
        assert step[3] == truth[3]
    assert not env.agents


@pytest.mark.parametrize("name", SEEN)
def test_wrapper_on_the_turn_based_form(name):
    def turns(env):
        env.reset(seed=0)
        actions = iter(ACTIONS.reshape(-1, 1))
        for _ in env.agent_iter():
            yield copy.deepcopy(last := env.last())  # SuperSuit's stacks reuse their arrays
            env.step(None if last[3] else next(actions))

    arguments, expected = SEEN[name]
    bare = list(turns(cdl_env.env(scaled=True, periods=4)))
    wrapped = list(turns(getattr(supersuit, name)(cdl_env.env(scaled=True, periods=4), *arguments)))
    np.testing.assert_allclose([turn[1:4] for turn in wrapped], [turn[1:4] for turn in bare])
    np.testing.assert_allclose(
        wrapped[7][0], expected([turn[0] for turn in bare[1:8:2]]), atol=1e-6
    )


def test_black_death_hides_the_end_of_an_episode_but_no_step_past_it_is_played():
    env = supersuit.black_death_v3(cdl_env.parallel_env(periods=1))
    env.reset(seed=0)
    assert not any(env.step(both([3, 3]))[3].values())
    with pytest.raises(cdl_env.InputError, match="no episode is running"):
        env.step(both([3, 3]))


@pytest.mark.parametrize("make", [cdl_env.parallel_env, cdl_env.env])
def test_from_policy_warns_of_all_but_its_reward_wrappers(make):
    with warnings.catch_warnings(action="error", category=UserWarning):
        cdl_env.from_policy(same, supersuit.clip_reward_v0(make()), pretraining_periods=0)
    with pytest.warns(UserWarning, match="will play without shared_wrapper"):
        cdl_env.from_policy(same, supersuit.delay_observations_v0(make(), 1), pretraining_periods=0)


def test_frame_skip_sums_rewards_and_follows_the_seed():
    def play():
        env = supersuit.frame_skip_v0(
            cdl_env.parallel_env(alpha=4, beta=1, gamma=0.5, noise={"sd": 0}), (1, 4)
        )
        env.reset(seed=0)
        steps = [env.step(both([2, 2])) for _ in range(20)]
        assert sum(step[1]["firm_0"] for step in steps) == 2 * 3 * steps[-1][0]["firm_0"][2]
        return [step[1]["firm_0"] for step in steps]

    assert play() == play()
    assert len(set(play())) == 4


def test_a_vec_env_writes_the_resets_info_over_the_last_steps_as_the_docs_say():
    env = supersuit.pettingzoo_env_to_vec_env_v1(cdl_env.parallel_env(periods=2))
    env = supersuit.concat_vec_envs_v1(env, 2, base_class="stable_baselines3")
    env.reset()
    for last in (False, True, False):
        _, rewards, _, infos = env.step(np.full((4, 1), 3, np.float32))
        assert rewards.all()
        assert [info["profit"] for info in infos] == pytest.approx(np.zeros(4) if last else rewards)
        assert not any("TimeLimit.truncated" in info for info in infos)


BATCHES = {
    "concat": lambda: supersuit.concat_vec_envs_v1(
        supersuit.pettingzoo_env_to_vec_env_v1(cdl_env.parallel_env()), 3
    ),
    "gymnasium": lambda: supersuit.gym_vec_env_v0(gymnasium.make("cdl_env/Pricing-v0"), 3),
    "sb3": lambda: supersuit.stable_baselines3_vec_env_v0(gymnasium.make("cdl_env/Pricing-v0"), 3),
    "turn-based": lambda: supersuit.vectorize_aec_env_v0(cdl_env.env(), 3),
}


@pytest.mark.parametrize("name", BATCHES)
def test_copies_meet_different_markets(name):
    envs = BATCHES[name]()
    seen = envs.reset()
    seen = envs.observe("firm_0") if name == "turn-based" else seen if name == "sb3" else seen[0]
    assert len(set(seen[:, 0])) == len(seen) >= 3
