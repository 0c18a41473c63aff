"""Train PPO with Stable-Baselines3 itself, save the policy, and seat it in a run.

Needs the `rl` extra.
"""

import tempfile

from stable_baselines3 import PPO

import cdl_env
from cdl_env.training import PricingVecEnv, save_policy

rival = cdl_env.Firm("fixed", price=5)
env = PricingVecEnv("linear", num_markets=32, rivals=[rival], periods=128)
model = PPO(
    "MlpPolicy",
    env,
    n_steps=32,
    batch_size=1024,
    gamma=0.5,
    learning_rate=1e-3,
    policy_kwargs={"log_std_init": -1},
    seed=0,
    device="cpu",
)
model.learn(20_000)

with tempfile.TemporaryDirectory() as folder:
    save_policy(model, folder)
    for firm in (cdl_env.Firm("fixed"), cdl_env.Firm("sb3", path=folder)):
        # Training met the markets of seed 0, so score on another seed's.
        scores = cdl_env.run("linear", firms=[firm, rival], periods=200, seed=1).firms[0]
        print(
            f"{firm.name}: revenue loss {scores.revenue_loss.mean:.2%}, "
            f"pre-training {scores.pretraining_periods}"
        )
