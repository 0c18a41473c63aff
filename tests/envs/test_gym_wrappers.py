"""Gymnasium's and Stable-Baselines3's wrappers, one by one, each against a bare twin with the same
seed.
"""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.wrappers import vector

import cdl_env

ID = "cdl_env/Pricing-v0"
ACTIONS = np.float32(np.random.default_rng(0).uniform(-1, 1, (7, 3, 1)))


def same(values):
    return values


def unit(space):
    return lambda seen: (seen - space.low) / (space.high - space.low)


# For each wrapper: how to apply it, and what it should do to (actions given, observations,
# rewards).
VECTOR = {
    "TransformObservation": (lambda e: vector.TransformObservation(e, np.abs), same, np.abs, same),
    "VectorizeTransformObservation": (
        lambda e: vector.VectorizeTransformObservation(
            e, wrappers.TransformObservation, func=np.abs, observation_space=None
        ),
        same,
        np.abs,
        same,
    ),
    "FlattenObservation": (vector.FlattenObservation, same, same, same),
    "ReshapeObservation": (
        lambda e: vector.ReshapeObservation(e, (13, 1)),
        same,
        lambda o: o[..., None],
        same,
    ),
    "RescaleObservation": (
        lambda e: vector.RescaleObservation(e, np.float32(0), np.float32(1)),
        same,
        lambda o: unit(gymnasium.make(ID).observation_space)(o),
        same,
    ),
    "DtypeObservation": (lambda e: vector.DtypeObservation(e, np.float64), same, same, same),
    "TransformAction": (lambda e: vector.TransformAction(e, np.negative), np.negative, same, same),
    "VectorizeTransformAction": (
        lambda e: vector.VectorizeTransformAction(
            e, wrappers.TransformAction, func=np.negative, action_space=None
        ),
        np.negative,
        same,
        same,
    ),
    "ClipAction": (vector.ClipAction, same, same, same),
    "RescaleAction": (
        lambda e: vector.RescaleAction(e, np.float32(0), np.float32(2)),
        lambda a: a + 1,
        same,
        same,
    ),
    "TransformReward": (lambda e: vector.TransformReward(e, np.negative), same, same, np.negative),
    "VectorizeTransformReward": (
        lambda e: vector.VectorizeTransformReward(e, wrappers.TransformReward, func=np.negative),
        same,
        same,
        np.negative,
    ),
    "ClipReward": (lambda e: vector.ClipReward(e, 0.0, 1.0), same, same, lambda r: r.clip(0, 1)),
    "RecordEpisodeStatistics": (vector.RecordEpisodeStatistics, same, same, same),
    "DictInfoToList": (vector.DictInfoToList, same, same, same),
}
NEED_IMAGES_OR_DICTS = {"FilterObservation", "GrayscaleObservation", "ResizeObservation"}
NEED_OTHER_PACKAGES = {
    "ArrayConversion",
    "NumpyToTorch",
    "RecordVideo",
    "HumanRendering",
    "JaxToNumpy",
    "JaxToTorch",
}


def play(envs, given=same):
    """Two episodes of three periods, and the step between them."""
    envs.reset(seed=0)
    return [envs.step(given(actions.copy())) for actions in ACTIONS]


def batch(**options):
    return gymnasium.make_vec(ID, 3, periods=3, **options)


def test_no_vector_wrapper_is_overlooked():
    below = {"NormalizeObservation", "NormalizeReward"}
    assert set(vector.__all__) <= set(VECTOR) | below | NEED_IMAGES_OR_DICTS | NEED_OTHER_PACKAGES


@pytest.mark.filterwarnings(
    "ignore:overflow:RuntimeWarning:gymnasium"
)  # it compares float32 with float64's limits
@pytest.mark.parametrize("name", VECTOR)
def test_vector_wrapper(name):
    wrap, given, observed, paid = VECTOR[name]
    envs = wrap(batch())
    envs.reset(seed=0)
    for actions, (seen, rewards, _, truncated, _) in zip(ACTIONS, play(batch()), strict=True):
        step = envs.step(given(actions.copy()))
        np.testing.assert_allclose(step[0], observed(seen), atol=1e-5)
        np.testing.assert_allclose(step[1], paid(rewards), atol=1e-5)
        np.testing.assert_array_equal(step[3], truncated)


def test_statistics_and_lists_of_infos_hold_each_markets_own_numbers():
    episode, bare = play(vector.RecordEpisodeStatistics(batch()))[6][4]["episode"], play(batch())
    assert episode["l"].tolist() == [3, 3, 3]
    assert episode["r"] == pytest.approx(sum(step[1] for step in bare[4:]))
    infos = play(vector.DictInfoToList(batch()))[6][4]
    assert [info["price"] for info in infos] == pytest.approx(3 + 3 * ACTIONS[6, :, 0])


def test_normalising_wrappers_keep_the_running_moments():
    envs = vector.NormalizeReward(inner := vector.NormalizeObservation(batch()))
    steps, bare = play(envs), play(batch())
    seen = np.concatenate([batch().reset(seed=0)[0], *(step[0] for step in bare)])
    np.testing.assert_allclose(inner.obs_rms.mean, seen.mean(axis=0), atol=1e-4)
    np.testing.assert_allclose(steps[6][1], bare[6][1] / np.sqrt(envs.return_rms.var), rtol=1e-6)


SINGLE = {
    "Autoreset": wrappers.Autoreset,
    "ClipAction": wrappers.ClipAction,
    "DelayObservation": lambda e: wrappers.DelayObservation(e, 1),
    "FlattenObservation": wrappers.FlattenObservation,
    "FrameStackObservation": lambda e: wrappers.FrameStackObservation(e, 2),
    "NormalizeObservation": wrappers.NormalizeObservation,
    "RecordEpisodeStatistics": wrappers.RecordEpisodeStatistics,
    "RenderCollection": wrappers.RenderCollection,
    "StickyAction": lambda e: wrappers.StickyAction(e, 0.0),
    "TimeAwareObservation": wrappers.TimeAwareObservation,
}


@pytest.mark.parametrize("name", SINGLE)
def test_single_wrapper_leaves_the_rewards_alone(name):
    env, bare = (
        SINGLE[name](gymnasium.make(ID, render_mode="ansi", max_episode_steps=9)),
        gymnasium.make(ID),
    )
    env.reset(seed=0)
    bare.reset(seed=0)
    for action in ACTIONS[:, 0]:
        seen, reward, *_ = env.step(action)
        assert reward == bare.step(action)[1]
        assert seen in env.observation_space


def test_the_option_seed_also_seeds_what_wrappers_draw():
    def prices():
        env = wrappers.StickyAction(gymnasium.make(ID, seed=3), 0.5)
        env.reset()
        return [env.step(action)[4]["price"] for action in ACTIONS.reshape(-1, 1)]

    assert prices() == prices()


def test_a_batch_renders_each_market():
    envs = batch(render_mode="ansi", scaled=False)
    envs.reset(seed=0)
    envs.step([1.25, 2.25, 3.25])
    assert [frame.splitlines()[2].split()[1] for frame in envs.render()] == ["1.25", "2.25", "3.25"]
    envs = gymnasium.make_vec(ID, 2, render_mode="rgb_array")
    single = gymnasium.make(ID, render_mode="rgb_array")
    for env in (envs, single):
        env.reset(seed=0)
        env.step(np.zeros(env.action_space.shape))
    first, second = envs.render()
    assert (first == single.render()).all()
    assert (first != second).any()


@pytest.mark.parametrize("key", ["frameskip", "perods", "seats"])
def test_an_unknown_keyword_is_also_pythons_usual_error(key):
    for make in (lambda **k: gymnasium.make(ID, **k), batch, cdl_env.parallel_env, cdl_env.env):
        with pytest.raises(TypeError, match=f"unexpected keyword argument '{key}'") as caught:
            make(**{key: 1})
        assert isinstance(caught.value, cdl_env.InputError)
