"""Independent DQN in Tianshou, with a network and a buffer for each firm.

It needs the `ecosystem` extra. Tianshou's own `PettingZooEnv` credits a firm just after its move,
before the period is played, so that every firm but the last learns from rewards of 0. This loop
steps the parallel environment instead.
"""

import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, ReplayBuffer
from tianshou.utils.net.common import Net
from tianshou.utils.torch_utils import policy_within_training_step

import cdl_env

STEPS = 3000
torch.manual_seed(0)
random = np.random.default_rng(0)
env = cdl_env.parallel_env(
    scaled=True, price_grid=13, mechanism="none", alpha=4, beta=0.85, gamma=0.65, periods=100
)

learners, buffers = {}, {}
for firm in env.possible_agents:
    network = Net(state_shape=env.observation_space(firm).shape, action_shape=13, hidden_sizes=[32])
    policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space(firm))
    learners[firm] = DQN(policy=policy, optim=AdamOptimizerFactory(lr=0.003), gamma=0)
    buffers[firm] = ReplayBuffer(1000)

observations, _ = env.reset(seed=0)
prices = []
for step in range(STEPS):
    exploring = 1 - step / (STEPS - 100)
    actions = {
        firm: random.integers(13)
        if random.random() < exploring
        else learner.policy.compute_action(observations[firm])
        for firm, learner in learners.items()
    }
    following, rewards, terminated, truncated, infos = env.step(actions)
    for firm, learner in learners.items():
        ends = {"terminated": terminated[firm], "truncated": truncated[firm]}
        move = Batch(
            obs=observations[firm],
            act=actions[firm],
            rew=rewards[firm],
            obs_next=following[firm],
            **ends,
        )
        buffers[firm].add(move)
        if step % 3 == 0:
            with policy_within_training_step(learner.policy):
                learner.update(buffers[firm], sample_size=128)
    prices.append([info["price"] for info in infos.values()])
    observations = following if env.agents else env.reset()[0]

first, second = np.mean(prices[-100:], axis=0)
print(f"Mean prices {first:.2f} and {second:.2f}; the Nash price is {4 / (2 * 0.85 - 0.65):.2f}")
