"""``save_policy``: every kind of model, environment and wrapper."""

import copy
import json
import sys

import gymnasium
import numpy as np
import pytest

import cdl_env
from cdl_env.policies.player import ModelPlayer
from cdl_env.policies.stored import SavedPolicy
from cdl_env.simulation.play import simulate

sb3, contrib = pytest.importorskip("stable_baselines3"), pytest.importorskip("sb3_contrib")

import torch  # noqa: E402
from sb3_contrib.common.wrappers import ActionMasker  # noqa: E402
from stable_baselines3.common.evaluation import evaluate_policy  # noqa: E402
from stable_baselines3.common.monitor import Monitor  # noqa: E402
from stable_baselines3.common.vec_env import VecEnvWrapper, VecFrameStack, VecMonitor, VecNormalize  # noqa: E402

from cdl_env.training import PricingVecEnv, save_policy  # noqa: E402

ID, PERIODS = "cdl_env/Pricing-v0", 12
ON_POLICY = {"n_steps": 8, "batch_size": 8}
OFF_POLICY = {"buffer_size": 100, "learning_starts": 8, "batch_size": 4}


def vec(**options):
    return PricingVecEnv(num_markets=2, periods=PERIODS, **options)


def single(**options):
    return gymnasium.make(ID, periods=PERIODS, **options)


def model_of(cls, env, policy="MlpPolicy", **settings):
    """Untrained, and with large weights, so that its actions depend strongly on what it sees."""
    model = cls(policy, env, seed=0, device="cpu", policy_kwargs={"net_arch": [8]}, **settings)
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=0.5 if model.action_space.shape else 2)
    return model


def assert_plays_as_in_its_env(model, folder, firms=1, **extras):
    save_policy(model, folder)
    env, state, prices = model.get_env(), None, []
    if model.get_vec_normalize_env():
        model.get_vec_normalize_env().training = False
    env.seed(3)
    observations = env.reset()
    for _ in range(PERIODS):
        actions, state = model.predict(observations, state, deterministic=True, **extras)
        observations, *_, infos = env.step(actions)
        prices.append([info["price"] for info in infos])
    seats = [cdl_env.Firm("sb3", path=folder)] * firms + ["cdl"] * (2 - firms)
    scenario = cdl_env.load_scenario(firms=seats, periods=PERIODS, seed=3)
    seated = simulate(scenario, np.arange(env.num_envs // firms), full_path=True).path["price"][
        :, :, :firms
    ]
    assert np.std(prices) > 0.01
    np.testing.assert_allclose(seated.swapaxes(0, 1).reshape(PERIODS, -1), prices, atol=1e-3)


class Halved(sb3.PPO):
    """A constructor, a network and a ``predict`` that ``PPO.load`` knows nothing of."""

    def __init__(self, policy, env, factor, **settings):
        super().__init__(policy, env, **settings)
        self.scale = torch.nn.Linear(1, 1, bias=False).requires_grad_(False)
        self.scale.weight.fill_(factor)

    def predict(self, *arguments, **options):
        actions, state = super().predict(*arguments, **options)
        return self.scale(torch.as_tensor(actions)).numpy(), state


class Counting(VecEnvWrapper):
    steps = 0

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        self.steps += 1
        return self.venv.step_wait()


MODELS = {
    "ddpg": lambda: model_of(sb3.DDPG, vec(), **OFF_POLICY),
    "trpo": lambda: model_of(contrib.TRPO, vec(), **ON_POLICY),
    "tqc": lambda: model_of(contrib.TQC, vec(), **OFF_POLICY),
    "crossq": lambda: model_of(contrib.CrossQ, vec(), **OFF_POLICY),
    "qrdqn": lambda: model_of(contrib.QRDQN, vec(price_grid=30), **OFF_POLICY),
    "ars": lambda: model_of(contrib.ARS, single()),
    "recurrent": lambda: model_of(contrib.RecurrentPPO, vec(), "MlpLstmPolicy", **ON_POLICY),
    "maskable without masks": lambda: model_of(
        contrib.MaskablePPO, vec(price_grid=30, history=4), **ON_POLICY
    ),
    "subclass": lambda: model_of(Halved, vec(), factor=0.5, **ON_POLICY).learn(16),
    "chosen fields": lambda: model_of(sb3.PPO, vec(observe=["sales", "rival_prices"]), **ON_POLICY),
    "gsde": lambda: model_of(sb3.PPO, vec(), use_sde=True, **ON_POLICY).learn(16),
    "gymnasium": lambda: model_of(sb3.PPO, single(history=2, enrolled=True), **ON_POLICY),
    "normalised": lambda: model_of(sb3.PPO, VecNormalize(vec(), clip_obs=1.5), **ON_POLICY).learn(
        32
    ),
    "rewards normalised": lambda: model_of(
        sb3.PPO, VecNormalize(vec(), norm_obs=False), **ON_POLICY
    ).learn(16),
    "own wrapper": lambda: model_of(
        sb3.PPO, Counting(VecNormalize(VecMonitor(vec()))), **ON_POLICY
    ).learn(16),
}


@pytest.mark.filterwarnings("ignore:.*will play without Counting")
@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
def test_a_saved_model_plays_as_in_its_env(make, tmp_path):
    assert_plays_as_in_its_env(make(), tmp_path)


@pytest.mark.parametrize(("cls", "settings"), [(sb3.PPO, ON_POLICY), (sb3.SAC, OFF_POLICY)])
def test_a_loaded_model_gets_only_the_statistics_of_its_training(cls, settings, tmp_path):
    model = model_of(cls, VecNormalize(vec()), **settings).learn(16)
    model.save(tmp_path / "model.zip")
    model.get_env().save(tmp_path / "statistics.pkl")
    save_policy(model, tmp_path / "held")

    def saved(name, env, **loading):
        save_policy(cls.load(tmp_path / "model.zip", **loading), tmp_path / name, env=env)
        return SavedPolicy.read(tmp_path / name).normaliser

    right = VecNormalize.load(tmp_path / "statistics.pkl", vec())
    assert saved("right", right) == SavedPolicy.read(tmp_path / "held").normaliser
    with pytest.raises(cdl_env.InputError, match="seen no data"):
        saved("new", VecNormalize(vec()))
    with pytest.raises(cdl_env.InputError, match="seen no data"):
        save_policy(cls.load(tmp_path / "model.zip", VecNormalize(vec())), tmp_path / "new")
    barely_used = VecNormalize(vec())
    barely_used.reset()
    with pytest.warns(UserWarning, match="has seen 2 observations"):
        saved("barely", barely_used)
    expect = pytest.raises if cls is sb3.PPO else pytest.warns
    with expect(cdl_env.InputError if cls is sb3.PPO else UserWarning, match="VecNormalize"):
        saved("bare", vec())


@pytest.mark.filterwarnings("error::UserWarning", "ignore::cdl_env.MarketWarning")
@pytest.mark.parametrize(("cls", "settings"), [(sb3.PPO, ON_POLICY), (sb3.SAC, OFF_POLICY)])
def test_a_loaded_model_that_had_no_normalisation_gets_none(cls, settings, tmp_path):
    model_of(cls, vec(), **settings).learn(16).save(tmp_path / "model.zip")
    model = cls.load(tmp_path / "model.zip")
    with pytest.raises(cdl_env.InputError, match="trained without one"):
        save_policy(model, tmp_path / "policy", env=VecNormalize(vec()))
    save_policy(model, tmp_path / "policy", env=vec())
    assert SavedPolicy.read(tmp_path / "policy").normaliser is None


def test_a_mask_is_saved_if_it_never_changes(tmp_path):
    allowed = np.arange(30) % 3 == 1
    env = ActionMasker(Monitor(single(price_grid=30), str(tmp_path / "log")), lambda _: allowed)
    model = model_of(contrib.MaskablePPO, env, **ON_POLICY).learn(16)
    assert_plays_as_in_its_env(model, tmp_path / "policy", action_masks=allowed)
    env = ActionMasker(
        single(price_grid=30),
        lambda env: np.arange(30) > env.unwrapped.cdl_setups[0].pretraining_periods,
    )
    with pytest.raises(cdl_env.InputError, match="mask changes as it plays"):
        save_policy(model_of(contrib.MaskablePPO, env, **ON_POLICY).learn(8), tmp_path / "varying")
    with pytest.warns(UserWarning, match="holds no rollout"):
        save_policy(model_of(contrib.MaskablePPO, env, **ON_POLICY), tmp_path / "untrained")


@pytest.mark.parametrize("name", ["recurrent", "gsde"])
def test_a_copy_of_a_saved_model_in_play_has_its_own_memory(name, tmp_path):
    save_policy(MODELS[name](), tmp_path)
    player = ModelPlayer(SavedPolicy.read(tmp_path).load(tmp_path, 0))
    first, *later = np.float32(np.random.default_rng(0).uniform(-0.2, 0.2, (4, 2, 13)))
    player(first)
    twin = copy.deepcopy(player)
    np.testing.assert_array_equal([twin(seen) for seen in later], [player(seen) for seen in later])


def test_the_refusal_of_a_frame_stack_gives_advice_that_works(tmp_path):
    with pytest.raises(
        cdl_env.InputError, match=r"own options \(history.*from_policy that function and the env"
    ):
        save_policy(model_of(sb3.A2C, VecFrameStack(vec(), 2)), tmp_path)
    assert_plays_as_in_its_env(model_of(sb3.A2C, vec(history=2)), tmp_path)


def test_a_subclass_opens_where_its_file_is_not(tmp_path):
    save_policy(MODELS["subclass"](), tmp_path)
    contents = (tmp_path / "model.pkl").read_bytes()
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, __name__, None)
        assert (
            cdl_env.policies.archives.unpack("halved", ".pkl", contents).scale.weight.item() == 0.5
        )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: VecFrameStack(vec(), 2), "VecFrameStack changes observations or actions"),
        (lambda: VecNormalize(VecNormalize(vec())), "VecNormalize changes"),
        (
            lambda: gymnasium.wrappers.TransformAction(single(), np.negative, None),
            "TransformAction changes",
        ),
        (lambda: gymnasium.wrappers.NormalizeObservation(single()), "NormalizeObservation changes"),
        (lambda: gymnasium.make("Pendulum-v1"), "found none of"),
    ],
)
def test_a_wrapper_that_changes_things_is_refused(make, message, tmp_path):
    with pytest.raises(cdl_env.InputError, match=message):
        save_policy(model_of(sb3.A2C, make()), tmp_path / "policy")
    assert not (tmp_path / "policy").exists()


def test_a_loaded_model_needs_its_own_env(tmp_path):
    model_of(sb3.A2C, vec(history=2)).learn(20).save(tmp_path / "model")
    model = sb3.A2C.load(tmp_path / "model")
    with pytest.raises(cdl_env.InputError, match="holds no environment"):
        save_policy(model, tmp_path / "policy")
    with pytest.raises(cdl_env.InputError, match="are not the model's"):
        save_policy(model, tmp_path / "policy", env=vec())
    assert pretraining(model, tmp_path / "policy", env=vec(history=2)) == 20


def test_the_models_own_statistics_are_saved_whatever_env_is_passed(tmp_path):
    model = MODELS["normalised"]()
    save_policy(model, tmp_path, env=VecNormalize(vec()))
    saved = json.loads((tmp_path / "policy.json").read_text())["normaliser"]
    assert saved["mean"] == model.get_env().obs_rms.mean.tolist()


def pretraining(model, folder, **options):
    save_policy(model, folder, **options)
    return json.loads((folder / "policy.json").read_text())["setup"]["pretraining_periods"]


@pytest.mark.parametrize(
    ("cls", "settings"),
    [
        (sb3.PPO, ON_POLICY | {"n_epochs": 2}),
        (sb3.PPO, ON_POLICY | {"n_epochs": 3, "target_kl": 1e-12}),
        (sb3.A2C, {"n_steps": 4}),
        (sb3.TD3, OFF_POLICY),
    ],
)
def test_pretraining_counts_every_call_of_learn(cls, settings, tmp_path):
    model = model_of(cls, vec(seats="all"), **settings)
    for _ in range(3):
        model.learn(32)
    assert pretraining(model, tmp_path) == 96


def test_pretraining_counts_earlier_envs_but_no_evaluation_or_other_model(tmp_path):
    model_of(sb3.PPO, vec(), **ON_POLICY).learn(32).save(tmp_path / "model")
    env = VecMonitor(vec())
    model = sb3.PPO.load(tmp_path / "model", env).learn(16)
    assert pretraining(model, tmp_path / "continued") == 48
    model_of(sb3.A2C, env).learn(50)
    evaluate_policy(model, env, 4)
    assert pretraining(model, tmp_path / "evaluated") == 48
    assert pretraining(model, tmp_path / "given", pretraining_periods=1e3) == 1000
