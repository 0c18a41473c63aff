"""Train DQN with Tianshou, then score it in `run` and `deviate`. Needs the `ecosystem` extra."""

import gymnasium
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

import cdl_env

torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002
env = DummyVectorEnv(
    [lambda: gymnasium.make("cdl_env/Pricing-v0", rivals=["cdl"], price_grid=13, periods=100)] * 8
)
env.seed(1000)  # other markets than those of seed 0, which are scored

network = Net(state_shape=env.observation_space[0].shape, action_shape=13, hidden_sizes=[64])
policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space[0], eps_training=0.5)
algorithm = DQN(policy=policy, optim=AdamOptimizerFactory(lr=0.003), gamma=0)
collector = Collector(algorithm, env, VectorReplayBuffer(12_000, 8), exploration_noise=True)
algorithm.run_training(
    OffPolicyTrainerParams(
        training_collector=collector,
        max_epochs=1,
        epoch_num_steps=12_000,
        collection_step_num_env_steps=80,
        update_step_num_gradient_steps_per_sample=0.1,
        batch_size=128,
        show_progress=False,
        verbose=False,
    )
)

dqn = cdl_env.from_policy(
    lambda observations: network(observations)[0].argmax(dim=1), env, label="dqn"
)
scores = cdl_env.run("linear", firms=[dqn, "cdl"], periods=500)
gains = cdl_env.deviate("linear", to=dqn, periods=500)

print(scores, gains, sep="\n\n")
