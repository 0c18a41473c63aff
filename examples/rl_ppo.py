"""Train PPO across the suite learning-v1 in plain PyTorch, and print its scorecard.

Run `python rl_ppo.py [UPDATES]`. The policy has no memory of its own: the observation's running
means tell it how profit has answered its price. It moves its margin from the usual one, and chooses
the size of its own experiments, so it stays random when it is scored.
"""

import sys

import numpy as np
import torch
from torch import nn

import cdl_env

MARKETS = 1024
PERIODS = 150  # of a training episode: short ones show the policy many more markets
ROLLOUT = 50  # periods between two updates
EPOCHS = 2
MINIBATCHES = 16
DISCOUNT = 0.98
GAE_LAMBDA = 0.9
CLIP = 0.2
LEARNING_RATE = 2e-3
# These fields are free of units, so the policy cannot tell a market by the size of its numbers.
FIELDS = [
    "price",
    "mean_price",
    "price_spread",
    "profit_change",
    "profit_spread",
    "correlation",
    "first_price_given",
    "stock_cover",
]

env = cdl_env.batch_env(
    "learning-v1", MARKETS, seats=0, reward="loss", periods=PERIODS, observe=[*FIELDS, "period"]
)
places = env.observation_fields


def log_share(position):
    """From a position in the price range, between -1 and 1, to the log of the margin's share."""
    return torch.log(((position + 1) / 2).clamp(min=0.01))


def usual_margin(observations):
    return log_share(observations[:, places["mean_price"]][:, 1:2])


def inputs(observations):
    """The fields, with prices measured from the usual margin, and the period as 1 / (1 + t)."""
    prices = slice(places["price"].start, places["mean_price"].stop)
    others = slice(prices.stop, places["period"].start)
    usual = usual_margin(observations)
    gaps = log_share(observations[:, prices]) - usual
    newness = torch.exp(-observations[:, places["period"]] / 2)
    return torch.cat([usual + 1, 3 * gaps, 2 * observations[:, others], 3 * newness], dim=1)


def to_action(observations, step):
    """The environment's action for a step in the log of the margin."""
    share = torch.exp(usual_margin(observations)[:, 0] + step / 2).clamp(0.01, 1)
    return (2 * share - 1).numpy()


def network(outputs):
    width = inputs(torch.zeros(1, *env.single_observation_space.shape)).shape[1]
    layers = nn.Linear(width, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    nn.init.zeros_(layers[-1].weight)
    nn.init.zeros_(layers[-1].bias)
    return nn.Sequential(*layers)


torch.manual_seed(1)
torch.set_num_threads(1)
actor, critic = network(2), network(1)


def distribution(seen):
    mean, log_sd = actor(seen).unbind(dim=1)
    return torch.distributions.Normal(mean, torch.exp(log_sd - 1), validate_args=False)


@torch.no_grad()
def collect(observations):
    """Play ROLLOUT periods. Returns the next observations, the transitions and the mean loss."""
    seen, steps, log_probs, rewards = [], [], [], []
    for _ in range(ROLLOUT):
        own = torch.as_tensor(observations[:, 0])
        seen.append(inputs(own))
        choice = distribution(seen[-1])
        steps.append(choice.sample())
        log_probs.append(choice.log_prob(steps[-1]))
        actions = to_action(own, steps[-1])[:, None]
        observations, reward, terminated, truncated, _ = env.step(actions)
        rewards.append(torch.as_tensor(reward[:, 0], dtype=torch.float32))

    # An episode is a whole number of rollouts, so only the last period can end one. After a
    # truncation the market would go on, so the value of the last observation still counts.
    last = inputs(torch.as_tensor(observations[:, 0]))
    values = critic(torch.stack([*seen, last]))[..., 0]
    values[-1] *= torch.as_tensor(~terminated[:, 0])
    advantages = torch.zeros(ROLLOUT + 1, MARKETS)
    for t in reversed(range(ROLLOUT)):
        error = 0.1 * rewards[t] + DISCOUNT * values[t + 1] - values[t]
        advantages[t] = error + DISCOUNT * GAE_LAMBDA * advantages[t + 1]
    returns = advantages + values
    if (terminated | truncated).all():
        observations, _ = env.reset()
    parts = [torch.cat(each) for each in (seen, steps, log_probs)]
    parts += [advantages[:-1].ravel(), returns[:-1].ravel()]
    return observations, parts, -torch.cat(rewards).mean().item()


def loss(seen, steps, old_log_probs, advantages, returns):
    ratio = torch.exp(distribution(seen).log_prob(steps) - old_log_probs)
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    gain = torch.minimum(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages)
    return 5 * (critic(seen)[:, 0] - returns).square().mean() - gain.mean()


def train(updates):
    weights = [*actor.parameters(), *critic.parameters()]
    optimiser = torch.optim.Adam(weights, LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, updates)
    observations, _ = env.reset(seed=1)
    losses = []
    for update in range(1, updates + 1):
        observations, parts, lost = collect(observations)
        for _ in range(EPOCHS):
            for rows in torch.randperm(ROLLOUT * MARKETS).chunk(MINIBATCHES):
                optimiser.zero_grad()
                loss(*(part[rows] for part in parts)).backward()
                nn.utils.clip_grad_norm_(weights, 1.0)
                optimiser.step()
        schedule.step()
        losses.append(lost)
        if update % 15 == 0:
            print(f"update {update}: {np.mean(losses[-15:]):.1%} lost in training", flush=True)


@torch.no_grad()
def ppo(observations, random):
    """The trained policy. It draws from its seat's own stream, so that a seed repeats a score."""
    own = torch.as_tensor(observations)
    choice = distribution(inputs(own))
    step = choice.mean + choice.stddev * torch.as_tensor(random.normal())
    return to_action(own, step), random


def score(**sizes):
    agent = cdl_env.from_policy(ppo, env, initial_state=lambda seat: seat.random)
    return cdl_env.compare("learning-v1", agents=[agent, "adaptive"], workers=1, **sizes)


if __name__ == "__main__":
    train(int(sys.argv[1]) if len(sys.argv) > 1 else 60)
    print(score())
