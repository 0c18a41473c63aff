"""Copies of an environment in one batch must not play the same markets unawares."""

import copy
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

import cdl_env

ID = "cdl_env/Pricing-v0"


def openings(envs, **seed):
    try:
        return envs.reset(**seed)[1]["price"].tolist()
    finally:
        envs.close()


@pytest.mark.filterwarnings("ignore:.*ERROR")
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_copies_made_with_one_seed_are_refused_and_the_remedy_works(mode):
    with pytest.raises(cdl_env.InputError, match=r"seed: these copies share it.*reset\(seed="):
        openings(gymnasium.make_vec(ID, 2, seed=3, vectorization_mode=mode))
    alone = [gymnasium.make(ID, seed=seed).reset()[1]["price"] for seed in (3, 4)]
    assert openings(gymnasium.make_vec(ID, 2, seed=3, vectorization_mode=mode), seed=3) == alone
    assert openings(gymnasium.make_vec(ID, 1, seed=3, vectorization_mode=mode)) == alone[:1]


def test_copies_of_an_environment_that_was_seeded_earlier_are_refused():
    env = gymnasium.make(ID)
    env.reset(seed=0)
    with pytest.raises(cdl_env.InputError, match="these copies share it"):
        SyncVectorEnv([lambda: copy.deepcopy(env)] * 2).reset()


@pytest.mark.filterwarnings("error")
def test_own_seeds_other_scenarios_and_deliberate_pairs_are_left_alone():
    assert len(set(openings(SyncVectorEnv([lambda s=s: gymnasium.make(ID, seed=s) for s in (1, 2)])))) == 2
    rivals = SyncVectorEnv([lambda r=r: gymnasium.make(ID, seed=1, rivals=r) for r in ("cdl", "myopic")])
    assert len(set(openings(rivals))) == 1
    paired = gymnasium.make_vec(ID, 2, periods=1, vectorization_mode="sync")
    paired.reset(seed=[3, 3])
    assert [len(set(paired.step(np.zeros((2, 1)))[4]["sales"])) for _ in range(3)] == [1, 1, 1]


class Heeding(gymnasium.Wrapper):
    """Turns warnings into errors, which a worker passes on."""

    def reset(self, **arguments):
        with warnings.catch_warnings(action="error"):
            return super().reset(**arguments)


@pytest.mark.filterwarnings("ignore:.*ERROR")
def test_a_seeded_copy_that_cannot_see_the_others_warns():
    with pytest.raises(UserWarning, match="seed: any copies that share it"):
        openings(AsyncVectorEnv([lambda: Heeding(gymnasium.make(ID, seed=3))]))


def test_stable_baselines_copies():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    envs = vec_env.DummyVecEnv([lambda: gymnasium.make(ID, seed=3)] * 2)
    with pytest.raises(cdl_env.InputError, match="these copies share it"):
        envs.reset()
    envs.seed(3)
    assert len(set(envs.reset()[:, 0])) == 2
