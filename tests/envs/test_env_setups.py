"""Finding an environment's set-up, and its count of periods, under other libraries' wrappers."""

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers
from pettingzoo.utils import aec_to_parallel

import cdl_env
from cdl_env.policies.wrappers import env_setup

ID = "cdl_env/Pricing-v0"


def test_periods_are_counted_across_episodes_and_seeds_but_not_for_refused_or_resetting_steps():
    envs = wrappers.vector.RecordEpisodeStatistics(
        gymnasium.make_vec(ID, 3, periods=2, seat=1, enrolled=True)
    )
    assert env_setup(envs).pretraining_periods == 0
    envs.reset(seed=0)
    for _ in range(4):  # the third only starts new markets
        envs.step(np.zeros(3))
    with pytest.raises(cdl_env.InputError):
        envs.step(None)
    envs.reset(seed=0)
    setup = env_setup(envs)
    assert (setup.pretraining_periods, setup.seats, setup.enrolment) == (9, [1], "learner")


def test_pettingzoo_forms_give_each_seats_enrolment():
    env = aec_to_parallel(cdl_env.env(firms=["cdl", "myopic"], history=3))
    env.reset()
    env.step({"firm_0": 1, "firm_1": 1})
    assert env_setup(env, trained_seat=0).enrolment == "learner"
    setup = env_setup(env, trained_seat=1)
    assert (setup.seats, setup.enrolment, setup.signals) == ([1], "none", True)
    assert (setup.pretraining_periods, setup.interface.history) == (1, 3)
    alone = env_setup(cdl_env.parallel_env(mechanism="none"))
    assert (alone.seats, alone.enrolment, alone.signals) == ([0, 1], "none", False)


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_copies_are_summed(mode):
    inner = [wrappers.NormalizeObservation, wrappers.RecordEpisodeStatistics]
    envs = wrappers.vector.RescaleAction(
        gymnasium.make_vec(ID, 2, vectorization_mode=mode, wrappers=inner), 0, 1
    )
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    setup = env_setup(envs)
    envs.close()
    assert setup.pretraining_periods == 2


def test_stable_baselines_vec_envs():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    from cdl_env.training import PricingVecEnv

    ours = vec_env.VecNormalize(
        vec_env.VecMonitor(PricingVecEnv(num_markets=3, seats="all", periods=2))
    )
    theirs = vec_env.SubprocVecEnv([lambda: gymnasium.make(ID, periods=2)] * 2, start_method="fork")
    for env, periods in ((ours, 30), (theirs, 10)):
        env.reset()
        for _ in range(5):
            env.step(np.zeros((env.num_envs, 1)))
        setup = env_setup(env)
        env.close()
        assert setup.pretraining_periods == periods


def test_other_environments_and_unlike_copies_are_refused():
    for other in (gymnasium.make("CartPole-v1"), "linear", None):
        with pytest.raises(cdl_env.InputError, match="env: found none"):
            env_setup(other)
    mixed = gymnasium.vector.SyncVectorEnv(
        [lambda seat=seat: gymnasium.make(ID, seat=seat) for seat in (0, 1)]
    )
    with pytest.raises(cdl_env.InputError, match="copies differ"):
        env_setup(mixed)
