"""Policies from other libraries and other processes, seated in studies."""

import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import cdl_env

ID = "cdl_env/Pricing-v0"


def test_a_policy_trained_with_tianshou_is_scored_in_run_and_deviate():
    pytest.importorskip("tianshou")
    example = runpy.run_path(
        str(Path(__file__).parents[2] / "examples" / "rl_from_policy.py"), run_name="__main__"
    )
    trained, (deviation,) = example["scores"].firms[0], example["gains"].summary["deviations"]
    assert (trained.label, trained.pretraining_periods) == (
        "dqn",
        example["collector"].collect_step,
    )
    steady = [cdl_env.run(firms=[rule, "cdl"], periods=500).firms[0] for rule in ("fixed", "cdl")]
    assert trained.revenue_loss.mean < steady[0].revenue_loss.mean / 2
    assert deviation["gain"]["mean"] == pytest.approx(
        trained.profit.mean / steady[1].profit.mean - 1
    )


def test_a_model_trained_through_supersuit_plays_every_seat(tmp_path):
    import supersuit
    from stable_baselines3 import PPO

    from cdl_env.training import save_policy

    market = cdl_env.parallel_env(scaled=True, periods=10)
    env = supersuit.concat_vec_envs_v1(
        supersuit.pettingzoo_env_to_vec_env_v1(market), 2, base_class="stable_baselines3"
    )
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=32, learning_rate=0.05, device="cpu")
    save_policy(model.learn(32).learn(32), tmp_path)
    (observations, _), prices = market.reset(seed=0), []
    while market.agents:
        actions = {
            firm: model.predict(seen, deterministic=True)[0] for firm, seen in observations.items()
        }
        observations, *_, infos = market.step(actions)
        prices += [info["price"] for info in infos.values()]
    run = cdl_env.run(
        firms=[cdl_env.Firm("sb3", path=tmp_path)] * 2, markets=1, periods=10, full_path=True
    )
    np.testing.assert_allclose(run.tables["path"]["price"], prices, atol=1e-3)
    assert run.firms[0].pretraining_periods == 64


def test_a_model_whose_envs_are_in_other_processes_is_saved_with_a_warning(tmp_path):
    from stable_baselines3 import A2C
    from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

    from cdl_env.training import save_policy

    env = SubprocVecEnv([lambda: gymnasium.make(ID)], start_method="fork")
    model = A2C("MlpPolicy", VecNormalize(env), device="cpu").learn(10)
    with pytest.warns(UserWarning, match="any wrapper in its other processes"):
        save_policy(model, tmp_path)
    env.close()
    firm = cdl_env.run(firms=[cdl_env.Firm("sb3", path=tmp_path), "cdl"], periods=2).firms[0]
    assert firm.pretraining_periods == 10
