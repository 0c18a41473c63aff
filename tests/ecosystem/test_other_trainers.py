"""TorchRL's Gymnasium route, Tianshou, videos, and copies in fresh processes."""

import re
import runpy
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch

import cdl_env
from cdl_env.policies.wrappers import env_setup

ID = "cdl_env/Pricing-v0"
KNOWN = {
    "alpha": 4,
    "beta": 1,
    "gamma": 0.5,
    "noise": {"sd": 0},
    "rivals": "fixed:price=2",
    "scaled": False,
}


@pytest.mark.parametrize("options", [{}, {"frame_skip": 2}, {"num_envs": 2}, {"from_pixels": True}])
def test_torchrl_makes_the_gymnasium_env_by_id(options):
    from torchrl.envs import GymEnv

    env = GymEnv(f"cdl_env:{ID}" if "num_envs" in options else ID, periods=4, **KNOWN, **options)
    played, skip = env.rollout(9), options.get("frame_skip", 1)
    env.close()
    assert played.shape[-1] == 4 // skip
    np.testing.assert_allclose(
        played["next", "reward"], skip * played["action"] * (5 - played["action"]), atol=1e-4
    )


def test_set_ups_are_found_under_torchrl_rllib_tianshou_and_supersuit():
    import supersuit
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
    from tianshou.env import DummyVectorEnv
    from torchrl.envs import GymEnv, PettingZooWrapper, StepCounter, TransformedEnv

    stacked = supersuit.pettingzoo_env_to_vec_env_v1(
        supersuit.frame_stack_v1(cdl_env.parallel_env(history=3), 2)
    )
    for env, known in (
        (GymEnv(ID, history=3), True),
        (TransformedEnv(GymEnv(ID, history=3), StepCounter()), False),
        (PettingZooWrapper(cdl_env.parallel_env(history=3)), True),
        (ParallelPettingZooEnv(cdl_env.parallel_env(history=3)), True),
        (DummyVectorEnv([lambda: gymnasium.make(ID, history=3)] * 2), True),
        (supersuit.concat_vec_envs_v1(stacked, 2, base_class="stable_baselines3"), False),
    ):
        assert env_setup(env).interface.history == 3
        with warnings.catch_warnings(record=True, action="always") as caught:
            cdl_env.from_policy(np.negative, env, pretraining_periods=0)
        assert any("will play without" in str(warning.message) for warning in caught) != known


def test_tianshous_turn_based_route_leaves_a_firm_unpaid_as_the_docs_say():
    from tianshou.env import PettingZooEnv

    env = PettingZooEnv(cdl_env.env())
    assert env.step(3.0)[1][0] == 0


def test_tianshou_pays_one_firm_on_the_gymnasium_env():
    from tianshou.algorithm.random import MARLRandomDiscreteMaskedOffPolicyAlgorithm
    from tianshou.data import Collector, VectorReplayBuffer
    from tianshou.env import DummyVectorEnv

    envs = DummyVectorEnv([lambda: gymnasium.make(ID, periods=5, price_grid=7, **KNOWN)] * 2)
    policy = MARLRandomDiscreteMaskedOffPolicyAlgorithm(envs.action_space[0])
    collector = Collector(policy, envs, VectorReplayBuffer(20, 2))
    collector.collect(n_step=20, random=True, reset_before_collect=True)
    moves = collector.buffer[:]
    np.testing.assert_allclose(moves.rew, moves.act * (5 - moves.act))
    assert (moves.truncated.sum(), moves.terminated.sum()) == (4, 0)


def test_tianshou_example_teaches_both_firms(capsys):
    runpy.run_path(
        str(Path(__file__).parents[2] / "examples" / "rl_tianshou.py"), run_name="__main__"
    )
    prices = re.search(r"Mean prices (\S+) and (\S+);", capsys.readouterr().out).groups()
    assert [float(price) for price in prices] == pytest.approx(
        [4 / (2 * 0.85 - 0.65)] * 2, abs=0.5
    )  # a grid step


def frames(folder):
    from moviepy import VideoFileClip

    (file,) = folder.glob("*.mp4")
    with VideoFileClip(file) as clip:
        return np.array(list(clip.iter_frames()))


def test_gymnasium_films_every_market_of_a_batch(tmp_path):
    envs = gymnasium.make_vec(ID, 2, render_mode="rgb_array")
    envs = gymnasium.wrappers.vector.RecordVideo(envs, str(tmp_path / "film"))
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    envs.close()
    assert frames(tmp_path / "film").size == 2 * 2 * 400 * 640 * 3


def test_stable_baselines_films_the_first_market(tmp_path):
    from stable_baselines3.common.vec_env import VecVideoRecorder

    from cdl_env.training import PricingVecEnv

    env = PricingVecEnv(num_markets=2, render_mode="rgb_array")
    env = VecVideoRecorder(env, str(tmp_path), lambda step: step == 0, video_length=9)
    env.reset()
    env.step(np.zeros((2, 1)))
    env.close()
    assert frames(tmp_path).shape[1:] == (400, 640, 3)


def test_a_batch_in_a_window(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    envs = gymnasium.wrappers.vector.HumanRendering(
        gymnasium.make_vec(ID, 2, render_mode="rgb_array")
    )
    envs.reset(seed=0)
    assert envs.window is not None
    envs.close()


def test_a_batch_as_tensors():
    envs = gymnasium.wrappers.vector.NumpyToTorch(gymnasium.make_vec(ID, 2, **KNOWN))
    envs.reset(seed=0)
    _, rewards, _, _, infos = envs.step(torch.tensor([[1.0], [2.0]]))
    assert rewards.tolist() == infos["profit"].tolist() == [4, 6]


def test_fresh_processes_find_the_id_once_it_names_its_module():
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import SubprocVecEnv

    spawned = {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "spawn"}}
    envs = make_vec_env(f"cdl_env:{ID}", 2, seed=0, env_kwargs=KNOWN, **spawned)
    assert len(set(envs.reset()[:, 0])) == 2
    assert envs.step(np.float32([[1], [2]]))[1].tolist() == [4, 6]
    assert env_setup(envs).pretraining_periods == 2
    envs.close()
