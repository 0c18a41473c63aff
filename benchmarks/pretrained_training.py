"""Train the policy of ``pretrained-v1`` from nothing, by PPO: ``make pretrained``.

It uses the public interface alone, and only the settings of ``learning-v1`` that training may draw.
Each environment plays one setting for an episode, and then draws another. Their episodes start at
different times, so that every batch holds early and late periods.

The critic also sees the last rewards, which show how far off the price is. The policy never does.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import itertools
import json
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
import torch
from cdl_agents.pretrained import WithInputs, least_log_spread
from torch import nn

import cdl_env

#: Training seeds start here, far from those of validation and of the published scores.
FIRST_MARKET_SEED = 1_000_000
TIME_BINS = np.array([1, 2, 4, 8, 16, 32, 64, 128, 256, 512])
REWARD_RATES = np.array([1.0, 0.2, 0.03])


@dataclass
class Options:
    seed: int = 0
    steps: float = 1.3e7
    out: str = "results/pretrained.npz"
    markets: int = 96  # in each environment
    horizons: str = '{"100": 9, "300": 3, "1000": 14, "3000": 2}'  # and how many environments
    varied: float = 0.5  # the share of episodes with another noise or first price
    established: float = 0.15  # the share that starts near the best price, in a narrow range
    reward: str = "loss"
    width: int = 64
    rollout: int = 32
    epochs: int = 2
    minibatch: int = 2048
    learning_rate: float = 2e-3
    discount: float = 0.995
    smoothing: float = 0.9  # the λ of generalised advantage estimation
    hidden_inputs: str = "[]"  # ranges of inputs to set to 0, for ablations


class Episodes:
    """One environment after another, each with the next setting. The first has a random length."""

    def __init__(
        self,
        horizon: int,
        settings: Iterator[cdl_env.Scenario],
        options: Options,
        random: np.random.Generator,
    ) -> None:
        self.horizon = horizon
        self.settings = settings
        self.options = options
        self.random = random
        self.begin(100 * int(random.integers(1, horizon // 100 + 1)))

    def begin(self, periods: int) -> None:
        scenario = varied(next(self.settings), self.options, self.random)
        env = cdl_env.batch_env(
            [scenario],
            self.options.markets,
            seats=0,
            scaled=False,
            reward=self.options.reward,
            periods=periods,
        )
        self.env = WithInputs(env, features=len(scenario.market.features or ()))
        self.has_stock = scenario.market.stock is not None
        self.period = 0
        self.recent_rewards = np.zeros((self.options.markets, len(REWARD_RATES)))
        seed = FIRST_MARKET_SEED + int(self.random.integers(2**40))
        self.inputs = self.env.reset(seed=seed)[0][:, 0]

    @property
    def group(self) -> int:
        """A number for the states whose returns are of about one size."""
        return 2 * int(np.searchsorted(TIME_BINS, self.period, "right")) + self.has_stock

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, bool]:
        inputs, rewards, terminated, truncated, _ = self.env.step(actions)
        self.inputs = inputs[:, 0]
        self.period += 1
        weights = np.maximum(REWARD_RATES, 1 / self.period)
        self.recent_rewards += weights * (rewards - self.recent_rewards)
        ended = bool(terminated[0, 0] or truncated[0, 0])
        if ended:
            self.begin(self.horizon)
        return rewards[:, 0], ended


def settings_in_turn(random: np.random.Generator) -> Iterator[cdl_env.Scenario]:
    """The capabilities take turns, and so do their settings.

    Few long episodes fit into a training. With random draws, its last ones could miss a capability.
    """
    suite = cdl_env.load_suite("learning-v1")
    by_capability: dict[str, list[cdl_env.Scenario]] = {}
    for place in random.permutation(len(suite.training)):
        setting = suite.training[place]
        by_capability.setdefault(suite.capabilities[setting.name], []).append(setting)
    for turn in itertools.count():
        for settings in by_capability.values():
            yield settings[turn % len(settings)]


def varied(setting: cdl_env.Scenario, options: Options, random: np.random.Generator):
    """Some of the time, give a setting another level of noise, or a first price.

    Otherwise the policy would tell the suite's settings apart by these, and expect seasons only
    where the noise is 15%. An established seller, whose price is nearly right and whose range is
    narrow, is in no setting of the suite, but is what most real sellers are.
    """
    changes = {}
    share = options.varied
    if setting.market.noise.kind == "lognormal" and random.uniform() < share:
        changes["noise.relative"] = {"loguniform": [0.02, 1.0]}
    if random.uniform() < share / 3:
        near = {"uniform": [0.9, 1.1]}
        far = {"loguniform": [0.3, 3]}
        changes["first_price"] = {"of_margin": {"samples": [near, near, far]}}
    if setting.market.stock is None and random.uniform() < options.established:
        changes["first_price"] = {"of_margin": {"loguniform": [0.8, 1.25]}}
        changes["max_price"] = {"of_margin": {"loguniform": [1.5, 3]}}
        if setting.market.noise.kind == "lognormal":
            changes["noise.relative"] = {"loguniform": [0.2, 1.0]}
    return cdl_env.load_scenario(setting, **changes)


class Network(nn.Module):
    """Two hidden layers, and a direct path from the inputs."""

    def __init__(self, inputs: int, width: int, outputs: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(
            [nn.Linear(inputs, width), nn.Linear(width, width), nn.Linear(width, outputs)]
        )
        self.direct = nn.Linear(inputs, outputs, bias=False)
        nn.init.zeros_(self.layers[-1].weight)
        nn.init.zeros_(self.layers[-1].bias)
        nn.init.zeros_(self.direct.weight)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        values = inputs
        for layer in self.layers[:-1]:
            values = layer(values).relu()
        return OUTPUT_SCALE * (self.layers[-1](values) + self.direct(inputs))


#: Prices need fine control, so a step of the optimiser moves the outputs by little.
OUTPUT_SCALE = 0.2


class Learner:
    """The policy and its critic."""

    def __init__(self, inputs: int, options: Options) -> None:
        self.inputs = inputs
        self.policy = Network(inputs, options.width, 2)
        self.critic = Network(inputs + len(REWARD_RATES), options.width, 1)
        self.networks = nn.ModuleList([self.policy, self.critic])
        self.optimiser = torch.optim.Adam(self.networks.parameters(), eps=1e-6, fused=True)
        self.scales = torch.ones(2 * len(TIME_BINS) + 2)

    def distribution(self, states: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        mean, log_spread = self.policy(states[:, : self.inputs]).unbind(1)
        above_least = nn.functional.softplus(log_spread)
        return mean, least_log_spread(states) + above_least

    def value(self, states: torch.Tensor) -> torch.Tensor:
        """Returns span orders of magnitude, so the critic gives about their logarithm."""
        return -0.3 * torch.sinh(3 + 5 * self.critic(states)[:, 0].clamp(-2, 1))

    def save(self, path: Path, periods: int) -> None:
        """Write the policy as ``Pretrained`` reads it."""
        arrays = {"layers": len(self.policy.layers), "periods": periods}
        for number, layer in enumerate(self.policy.layers):
            scale = OUTPUT_SCALE if layer is self.policy.layers[-1] else 1.0
            arrays[f"weight_{number}"] = scale * layer.weight.detach().numpy().T
            arrays[f"bias_{number}"] = scale * layer.bias.detach().numpy()
        arrays["direct"] = OUTPUT_SCALE * self.policy.direct.weight.detach().numpy().T
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, format_version=1, **arrays)


def states_of(players: list[Episodes], options: Options) -> torch.Tensor:
    """The policy's inputs, followed by what only the critic sees."""
    inputs = np.concatenate([player.inputs for player in players])
    for start, stop in json.loads(options.hidden_inputs):
        inputs[:, start:stop] = 0.0
    losses = -np.concatenate([player.recent_rewards for player in players])
    return torch.from_numpy(np.hstack([inputs, np.arcsinh(100 * losses) / 2 - 1], dtype="f"))


@torch.no_grad()
def collect(players: list[Episodes], learner: Learner, options: Options) -> dict[str, torch.Tensor]:
    """Play a rollout, and give its samples with their advantages."""
    steps = []
    for _ in range(options.rollout):
        states = states_of(players, options)
        groups = torch.tensor([player.group for player in players])
        mean, log_spread = learner.distribution(states)
        noise = torch.randn(len(states))
        actions = mean + log_spread.exp() * noise
        shares = np.split(actions.numpy(), len(players))
        results = [player.step(share) for player, share in zip(players, shares, strict=True)]
        rewards, ended = zip(*results, strict=True)
        step = {
            "states": states,
            "groups": groups.repeat_interleave(options.markets),
            "actions": actions,
            "log_chances": -0.5 * noise**2 - log_spread,
            "values": learner.value(states),
            "rewards": torch.from_numpy(np.concatenate(rewards)).float(),
            "goes_on": 1 - torch.tensor(ended).float().repeat_interleave(options.markets),
        }
        steps.append(step)

    next_values = learner.value(states_of(players, options))
    advantages = torch.zeros(len(next_values))
    for step in reversed(steps):
        discount = options.discount * step["goes_on"]
        error = step["rewards"] + discount * next_values - step["values"]
        advantages = error + discount * options.smoothing * advantages
        step["advantages"] = advantages
        next_values = step["values"]
    return {name: torch.cat([step[name] for step in steps]) for name in steps[0]}


def improve(learner: Learner, samples: dict[str, torch.Tensor], options: Options) -> None:
    """PPO's update. Late periods have small advantages, so each group is scaled by its own."""
    groups, advantages = samples["groups"], samples["advantages"]
    counts = torch.bincount(groups, minlength=len(learner.scales))
    sizes = torch.bincount(groups, advantages.abs(), len(learner.scales)) / counts.clamp(min=1)
    learner.scales += 0.3 * (counts > 0) * (sizes - learner.scales)
    scales = learner.scales[groups]
    returns = samples["values"] + advantages
    advantages = advantages / scales
    advantages -= advantages.mean()

    for _ in range(options.epochs):
        for rows in torch.randperm(len(groups)).split(options.minibatch):
            states = samples["states"][rows]
            mean, log_spread = learner.distribution(states)
            noise = (samples["actions"][rows] - mean) / log_spread.exp()
            log_ratio = -0.5 * noise**2 - log_spread - samples["log_chances"][rows]
            ratio = log_ratio.clamp(max=3.0).exp()
            gain = torch.min(ratio * advantages[rows], ratio.clamp(0.8, 1.2) * advantages[rows])
            errors = (learner.value(states) - returns[rows]) / scales[rows]
            learner.optimiser.zero_grad()
            (errors.square().mean() - gain.mean()).backward()
            nn.utils.clip_grad_norm_(learner.policy.parameters(), 0.5)
            nn.utils.clip_grad_norm_(learner.critic.parameters(), 0.5)
            learner.optimiser.step()


def train(options: Options) -> None:
    torch.manual_seed(options.seed)
    random = np.random.default_rng(options.seed)
    players = []
    for horizon, count in json.loads(options.horizons).items():
        settings = settings_in_turn(random)
        players += [Episodes(int(horizon), settings, options, random) for _ in range(count)]
    learner = Learner(players[0].inputs.shape[1], options)
    per_rollout = len(players) * options.markets * options.rollout
    rollouts = max(round(options.steps / per_rollout), 1)
    losses = []
    for number in range(1, rollouts + 1):
        for group in learner.optimiser.param_groups:
            group["lr"] = options.learning_rate * min(number / 5, 1 - (number - 1) / rollouts)
        samples = collect(players, learner, options)
        improve(learner, samples, options)
        losses.append(-samples["rewards"].mean().item())
        if number % max(rollouts // 15, 1) == 0:
            done = f"{number * per_rollout:,} steps, {time.process_time():.0f} s of CPU"
            print(f"{done}: loss {np.mean(losses):.2%}", flush=True)
            losses.clear()
    for start, stop in json.loads(options.hidden_inputs):
        learner.policy.layers[0].weight.data[:, start:stop] = 0.0
        learner.policy.direct.weight.data[:, start:stop] = 0.0
    learner.save(Path(options.out), rollouts * per_rollout)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option in fields(Options):
        flag = "--" + option.name.replace("_", "-")
        parser.add_argument(flag, type=option.type, default=option.default)
    warnings.simplefilter("ignore", cdl_env.MarketWarning)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    train(Options(**vars(parser.parse_args())))
