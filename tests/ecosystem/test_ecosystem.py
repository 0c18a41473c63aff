"""Other libraries' wrappers around the environments. Run with `make test-ecosystem`."""

import re
import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import cdl_env

EXAMPLES = Path(__file__).parents[2] / "examples"
NASH = 4 / (2 * 0.85 - 0.65)
OPTIONS = [
    {},
    {"scaled": True, "history": 3},
    {"price_grid": 5},
    {"scaled": True, "choose_report": True},
]
OPTIONS += [
    {"observe": ["price", "rival_prices"]},
    {"price_step": 0.5, "reprice_every": 2, "reprice_offset": [0, 1]},
    {"cheapest_share": 0.7, "reference": {"memory": 0.8, "gain": 1, "loss": 2}},
    {"stock": {"units": 9, "season": 1}},
]


@pytest.mark.parametrize("name", ["rl_supersuit.py", "rl_torchrl.py"])
def test_example_learns_prices_near_nash(name, capsys):
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    price = float(re.search(r"Mean price (\d\.\d+)", capsys.readouterr().out)[1])
    assert price == pytest.approx(
        NASH, rel=0.1
    )  # an untrained policy posts about 3, which is 21% below


def test_supersuits_copies_of_an_unseeded_env_meet_different_markets():
    import supersuit

    env = supersuit.pettingzoo_env_to_vec_env_v1(cdl_env.parallel_env(periods=2))
    observations, _ = supersuit.concat_vec_envs_v1(env, 4).reset()
    assert len(np.unique(observations[:, 0])) == 8


@pytest.mark.parametrize("options", OPTIONS)
def test_torchrl_checks_and_rolls_out(options):
    from torchrl.envs import PettingZooWrapper
    from torchrl.envs.utils import check_env_specs

    market = cdl_env.parallel_env(periods=12, **options)
    env = PettingZooWrapper(
        market, group_map={"firms": market.possible_agents}, categorical_actions=True, seed=0
    )
    check_env_specs(env)
    after = env.rollout(50)["next", "firms"]
    ending, other = (
        ("terminated", "truncated") if "stock" in options else ("truncated", "terminated")
    )
    assert after[ending][:, 0, 0].tolist() == [False] * 11 + [True]
    assert not after[other].any()
    info = after["info"]
    np.testing.assert_allclose(info["profit"], info["price"] * info["sales"], rtol=1e-5)


@pytest.mark.parametrize("options", OPTIONS)
def test_rllibs_wrapper_passes_its_check_and_steps_without_a_cluster(options):
    import ray
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
    from ray.rllib.utils.pre_checks.env import check_multiagent_environments

    env = ParallelPettingZooEnv(cdl_env.parallel_env(periods=5, **options))
    check_multiagent_environments(env)
    for _ in range(2):
        env.reset(seed=0)
        for period in range(5):
            actions = {name: env.get_action_space(name).sample() for name in env.possible_agents}
            observations, _, terminated, truncated, _ = env.step(actions)
            ending, other = (
                (terminated, truncated) if "stock" in options else (truncated, terminated)
            )
            assert other == {"firm_0": False, "firm_1": False, "__all__": False}
            assert ending == dict.fromkeys(("firm_0", "firm_1", "__all__"), period == 4)
            assert all(
                seen in env.get_observation_space(name) for name, seen in observations.items()
            )
    assert not ray.is_initialized()


def test_gymnasium_envs_on_the_release_that_rllib_pins():
    from gymnasium.utils.env_checker import check_env

    check_env(gymnasium.make("cdl_env/Pricing-v0").unwrapped, skip_render_check=True)
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(
        gymnasium.make_vec("cdl_env/Pricing-v0", 3, periods=2)
    )
    envs.reset(seed=0)
    infos = [envs.step(envs.action_space.sample())[4] for _ in range(5)]
    assert infos[4]["episode"]["l"].tolist() == [2, 2, 2]
