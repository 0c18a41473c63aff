"""The parts of Stable-Baselines3's ``VecEnv`` contract that address single rows."""

import numpy as np
import pytest

import cdl_env

vec_env = pytest.importorskip("stable_baselines3.common.vec_env")


def make(**options):
    from cdl_env.training import PricingVecEnv

    env = PricingVecEnv(num_markets=2, seats="all", periods=8, scaled=False, **options)
    env.seed(0)
    env.reset()
    env.step(np.array([[1.25], [1.5], [2.25], [2.5]]))
    return env


@pytest.mark.parametrize(
    "call",
    [
        lambda env: env.env_method("reset", indices=[0]),
        lambda env: env.env_method("seed", 5, indices=1),
        lambda env: env.env_method("reset", indices=[0, 0, 0, 0]),
        lambda env: env.set_attr("note", 1, indices=np.array([0, 1])),
        lambda env: env.get_attr("render_mode", indices=4),
    ],
)
def test_what_cannot_be_done_to_some_rows_alone_is_refused_and_changes_nothing(call):
    env = make()
    with pytest.raises(cdl_env.InputError, match="indices: "):
        call(env)
    assert not env.has_attr("note")
    np.testing.assert_equal(env.step(np.ones((4, 1))), make().step(np.ones((4, 1))))


@pytest.mark.parametrize("name", ["periods", "history", "rivals", "scenario", "render_mode"])
def test_set_attr_refuses_a_setting_that_it_could_not_change(name):
    env = make()
    with pytest.raises(cdl_env.InputError, match=f"{name} is fixed when the environment is made"):
        env.set_attr(name, 5)
    env.set_attr("note", 5)
    assert env.get_attr("note") == [5] * 4


def test_each_row_gets_its_own_answer():
    env, twin = make(render_mode="ansi"), make()
    assert ["2.25" in frame for frame in env.env_method("render", indices=[3, 0])] == [True, False]
    assert env.env_method("get_wrapper_attr", "render_mode", indices=np.int64(1)) == ["ansi"]
    twin.seed(7)
    expected = list(zip(twin.reset(), twin.reset_infos, strict=True))
    np.testing.assert_equal(env.env_method("reset", seed=7, indices=[3, 2, 1, 0]), expected[::-1])


def test_images_are_of_each_rows_market():
    env = vec_env.VecMonitor(make(render_mode="rgb_array"))
    images = env.get_images()
    assert [(image == env.render()).all() for image in images] == [True, True, False, False]
    assert make().get_images() == [None] * 4


@pytest.mark.parametrize(
    "wrap",
    [
        vec_env.VecCheckNan,
        vec_env.VecMonitor,
        vec_env.VecNormalize,
        lambda env: vec_env.VecFrameStack(env, 2),
    ],
)
def test_wrappers_pass_on_the_last_periods_info(wrap):
    env = wrap(make())
    env.reset()
    for _ in range(8):
        seen, _, done, infos = env.step(np.full((4, 1), 2.0))
    assert done.all()
    for info in infos:
        assert (info["price"], info["TimeLimit.truncated"]) == (2, True)
        assert info["terminal_observation"].shape == seen[0].shape
