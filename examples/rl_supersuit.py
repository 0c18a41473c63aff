"""One PPO policy in every seat, through SuperSuit. Needs the `rl` and `ecosystem` extras.

SuperSuit's route to Stable-Baselines3 crashes on `PPO(seed=0)`, which `Seedable` repairs.
`cdl_env.training.PricingVecEnv` with `seats="all"` does the same job without that, and faster.
"""

import numpy as np
import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper

import cdl_env


class Seedable(VecEnvWrapper):
    def seed(self, seed=None):
        """SuperSuit has no `seed`, which crashes `PPO(seed=0)`.

        Seeding one reset seeds all the later ones.
        """
        self.venv.venv.reset(seed=seed)
        return [seed] * self.num_envs

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        return self.venv.step_wait()


market = {"alpha": 4, "beta": 0.85, "gamma": 0.65, "periods": 64}
env = supersuit.pettingzoo_env_to_vec_env_v1(
    cdl_env.parallel_env(scaled=True, mechanism="none", **market)
)
env = Seedable(supersuit.concat_vec_envs_v1(env, 8, base_class="stable_baselines3"))
model = PPO(
    "MlpPolicy",
    env,
    n_steps=64,
    batch_size=512,
    gamma=0,
    policy_kwargs={"log_std_init": -1},
    seed=0,
)
model.learn(40_000)

observations = env.reset()
for _ in range(20):
    observations, _, _, infos = env.step(model.predict(observations, deterministic=True)[0])
print(
    f"Mean price {np.mean([info['price'] for info in infos]):.2f}; the Nash price is "
    f"{4 / (2 * 0.85 - 0.65):.2f}"
)
