"""The Stable-Baselines3 VecEnv, the learners behind `cdl train`, and the two RL agents."""

import copy
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import cdl_env
from cdl_env.simulation.play import simulate

sb3 = pytest.importorskip("stable_baselines3")

import torch  # noqa: E402
from stable_baselines3.common.vec_env import VecMonitor  # noqa: E402

from cdl_env.envs.sb3.runtime import one_thread  # noqa: E402
from cdl_env.studies.train.algorithms import ALGORITHMS, Algorithm  # noqa: E402
from cdl_env.studies.train.learners import Learner  # noqa: E402
from cdl_env.training import PricingVecEnv, save_policy  # noqa: E402

KNOWN = {"alpha": 4, "beta": 1, "gamma": 0.5}


@pytest.fixture(autouse=True)
def _one_thread():
    with one_thread():
        yield


def weights(model):
    return torch.nn.utils.parameters_to_vector(model.policy.parameters()).detach().numpy()


def test_rows_are_each_markets_seats_and_truncation_is_marked():
    options = {"firms": ["fixed"] * 3, "gamma": 0.2, "periods": 2}
    env = PricingVecEnv(num_markets=2, seats=[0, 2], **options)
    env.seed(3)
    env.reset()
    actions = np.float32([[-0.5], [0.1], [0.4], [0.9]])
    _, _, dones, infos = env.step(actions)
    assert not dones.any()
    assert not any(info["TimeLimit.truncated"] or "terminal_observation" in info for info in infos)
    observations, rewards, dones, infos = env.step(actions)
    assert dones.all()
    assert all(info["TimeLimit.truncated"] is True for info in infos)

    market = cdl_env.parallel_env(scaled=True, **options)
    for k, seed in enumerate((3, None)):
        market.reset(seed=seed)
        for _ in range(2):
            last, earned, *_ = market.step(
                {"firm_0": actions[2 * k], "firm_1": 0, "firm_2": actions[2 * k + 1]}
            )
        for row, name in ((2 * k, "firm_0"), (2 * k + 1, "firm_2")):
            np.testing.assert_array_equal(infos[row]["terminal_observation"], last[name])
            assert rewards[row] == pytest.approx(earned[name])
    np.testing.assert_array_equal(
        observations[1], market.reset()[0]["firm_2"]
    )  # the seed's market 2


@pytest.mark.slow
def test_ppo_bootstraps_through_truncation():
    """A reward of 1 for ever is worth 10 at discount 0.9.

    Ended after 5 periods, it would average 2.6.
    """
    flat = {"alpha": 2, "beta": 1, "gamma": 0, "max_price": 1, "noise": {"sd": 0}}
    env = PricingVecEnv(rivals="fixed", price_grid=[1], periods=5, num_markets=4, **flat)
    settings = {"n_steps": 10, "batch_size": 40, "n_epochs": 4, "policy_kwargs": {"net_arch": [8]}}
    model = sb3.PPO(
        "MlpPolicy", env, gamma=0.9, learning_rate=0.05, seed=0, device="cpu", **settings
    ).learn(2400)
    assert model.rollout_buffer.values.mean() == pytest.approx(10, abs=0.5)


def test_two_seeded_runs_give_identical_weights():
    def trained(seed):
        env = PricingVecEnv(num_markets=4, seats="all", periods=10)
        return weights(
            sb3.PPO("MlpPolicy", env, n_steps=16, n_epochs=2, seed=seed, device="cpu").learn(256)
        )

    np.testing.assert_array_equal(trained(0), trained(0))
    assert not np.array_equal(trained(0), trained(1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "grid"), [(algo, 5 if algo == "dqn" else None) for algo in ALGORITHMS] + [("ppo", 5)]
)
def test_a_learner_stepped_from_outside_ends_with_the_weights_of_sb3s_own_loop(algo, grid):
    small = {
        "n_steps": 4,
        "learning_starts": 12,
        "batch_size": 8,
        "train_freq": 2,
        "target_update_interval": 16,
    }
    settings = {name: small.get(name, value) for name, value in ALGORITHMS[algo].items()}
    env = PricingVecEnv(num_markets=4, periods=6, price_grid=grid)
    spaces = env.observation_space, env.action_space

    theirs = Algorithm(algo, 0.9, settings).build(spaces, 4, seed=0)
    untrained = weights(theirs)
    theirs.set_env(env)
    env.seed(0)
    if algo == "td3":  # `learn` wants one row's noise, and repeats it
        noise = theirs.action_noise
        theirs.action_noise = type(noise)(noise._mu[0], noise._sigma[0])
    theirs.learn(80)

    learner = Learner.of(Algorithm(algo, 0.9, settings).build(copy.deepcopy(spaces), 4, seed=0), 80)
    batch = cdl_env.batch_env(None, 4, 0, periods=6, price_grid=grid, seed=0)
    for period in range(20):
        if period % 6 == 0:
            vectors, _ = batch.reset()
        actions = learner.act(vectors[:, 0], np.full(4, period % 6 == 0))
        vectors, rewards, _, truncated, _ = batch.step(actions[:, None])
        learner.learn(
            vectors[:, 0], rewards[:, 0].astype(np.float32), truncated.all(), np.zeros(4, bool)
        )
    assert np.abs(weights(theirs) - untrained).max() > 1e-3
    np.testing.assert_allclose(weights(learner.model), weights(theirs), atol=2e-5)


def jumpy_policy(env, folder):
    """An untrained policy whose every output depends strongly on every input."""
    model = sb3.PPO("MlpPolicy", env, n_steps=32, seed=0, device="cpu")
    model.policy.action_net.weight.data *= 60
    save_policy(model, folder)
    return model


@pytest.mark.parametrize(
    "options",
    [
        {"history": 3, "sales_scale": 2.5},
        {"choose_report": True, "enforcement": {"fee": 1, "visibility": 0.5}},
        {"choose_report": True, "price_grid": 6},
        {"scaled": False, "enrolled": True},
    ],
)
def test_a_seated_policy_plays_as_it_did_in_the_env(options, tmp_path):
    market = {"periods": 40, "max_price": [6, 7], "cost": {"uniform": [0, 1]}, "seed": 2}
    market["enforcement"] = options.pop("enforcement", None)
    env = PricingVecEnv(num_markets=4, seats=1, **options, **market)
    model = jumpy_policy(env, tmp_path)
    env.seed(2)
    observations, played = env.reset(), []
    for _ in range(40):
        observations, _, _, infos = env.step(model.predict(observations, deterministic=True)[0])
        played.append([(info["price"], info["sales"]) for info in infos])
    path = cdl_env.run(
        firms=["cdl", cdl_env.Firm("sb3", path=tmp_path)], markets=4, full_path=True, **market
    )
    seated = [
        path.tables["path"][name].to_numpy().reshape(4, 40, 2)[:, :, 1]
        for name in ("price", "sales")
    ]
    assert np.std(seated[0]) > 0.05
    np.testing.assert_allclose(np.transpose(played), seated, atol=2e-3)


@pytest.fixture(scope="module")
def policy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("policy")
    jumpy_policy(
        VecMonitor(PricingVecEnv(num_markets=2, rivals="fixed", max_price=[6, 8], periods=20)),
        folder,
    )
    return cdl_env.Firm("sb3", path=folder)


def test_a_seated_policys_market_does_not_depend_on_the_batch(policy):
    scenario = cdl_env.load_scenario(firms=[policy, "cdl"], periods=30)
    many = simulate(scenario, np.arange(200)).metrics["profit"]
    np.testing.assert_array_equal(
        simulate(scenario, np.array([0, 131, 199])).metrics["profit"], many[[0, 131, 199]]
    )


def test_a_policy_plays_alike_from_another_seat(policy):
    market = {"noise": {"sd": 0}, "periods": 60, "markets": 1, **KNOWN}
    home = cdl_env.run(firms=[policy, "fixed:price=7"], max_price=[6, 8], **market).firms[0]
    away = cdl_env.run(firms=["fixed:price=7", policy], max_price=[8, 6], **market).firms[1]
    assert away.final_price.mean == pytest.approx(home.final_price.mean, abs=1e-4)


def test_seating_a_policy_leaves_the_global_generators_alone(policy):
    torch.manual_seed(5)
    expected = torch.rand(3)
    torch.manual_seed(5)
    simulate(cdl_env.load_scenario(firms=[policy, "cdl"], periods=2), np.arange(2))
    assert torch.equal(torch.rand(3), expected)


@pytest.mark.parametrize(
    ("rivals", "market", "message"),
    [
        (2, {"gamma": 0.1}, "trained among 2 firms, and this scenario has 3"),
        (1, {"max_price": 5}, "trained with max_price 6, and this seat has 5"),
        (1, {"min_price": 1}, "trained with min_price 0"),
        (1, {"max_price": [6, 20]}, "firm 1's prices from 0 to 8"),
    ],
)
def test_a_mismatch_with_the_scenario_is_a_clear_error(policy, rivals, market, message):
    with pytest.raises(cdl_env.AgentError, match=message):
        cdl_env.run(firms=[policy, *["fixed"] * rivals], periods=5, markets=2, **market)


def test_save_policy_refuses_what_it_cannot_seat_or_would_overwrite(policy, tmp_path):
    env = PricingVecEnv(num_markets=2)
    with pytest.raises(cdl_env.InputError, match="not empty"):
        save_policy(sb3.A2C("MlpPolicy", env, device="cpu"), policy.options["path"])
    with pytest.raises(cdl_env.InputError, match="scaled=True"):
        PricingVecEnv(seats="all", scaled=False, max_price=[5, 6])


@pytest.mark.slow
def test_the_sb3_example_beats_a_fixed_price(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "rl_sb3.py"), run_name="__main__")
    fixed, trained = (
        float(loss) for loss in re.findall(r"loss ([\d.]+)%", capsys.readouterr().out)
    )
    assert trained < fixed / 3


def test_the_plain_ppo_example_trains_on_the_suite_and_is_scored():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "rl_ppo.py"))
    example["train"].__globals__["ROLLOUT"] = 3
    example["train"](1)
    ours, _ = example["score"](markets=1, periods=50).scorecard
    assert (ours["agent"], ours["pretraining_periods"]) == ("ppo", 3 * 1024)
    assert 0 < ours["overall"]["mean"] < 1
