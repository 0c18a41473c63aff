"""Independent policy gradients in TorchRL, one network for each firm.

Needs the `ecosystem` extra.
"""

import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type
from torchrl.modules import MultiAgentMLP, ProbabilisticActor, TanhNormal

import cdl_env

torch.manual_seed(0)
market = cdl_env.parallel_env(
    scaled=True, mechanism="none", alpha=4, beta=0.85, gamma=0.65, periods=100
)
env = PettingZooWrapper(market, group_map={"firms": market.possible_agents}, seed=0)

inputs = env.observation_spec["firms", "observation"].shape[-1]
network = MultiAgentMLP(
    inputs, 2, n_agents=2, centralized=False, share_params=False, depth=1, num_cells=16
)
keys = [("firms", "loc"), ("firms", "scale")]
head = torch.nn.Sequential(network, NormalParamExtractor("biased_softplus_0.3"))
policy = ProbabilisticActor(
    TensorDictModule(head, [("firms", "observation")], keys),
    in_keys=keys,
    out_keys=[env.action_key],
    distribution_class=TanhNormal,
)
optimiser = torch.optim.Adam(policy.parameters(), lr=0.005)

for _ in range(40):
    with torch.no_grad(), set_exploration_type(ExplorationType.RANDOM):
        episode = env.rollout(100, policy)
    rewards = episode["next", "firms", "reward"].squeeze(-1)  # [periods, firms]
    log_probs = policy.get_dist(episode).log_prob(episode[env.action_key])
    advantages = (rewards - rewards.mean(0)) / rewards.std(0)
    loss = -(log_probs * advantages).mean()  # REINFORCE, with discount 0
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()

with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
    prices = env.rollout(100, policy)["next", "firms", "info", "price"]
print(f"Mean price {prices.mean():.2f}; the Nash price is {4 / (2 * 0.85 - 0.65):.2f}")
