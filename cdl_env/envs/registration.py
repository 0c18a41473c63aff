"""The environments' entries in PettingZoo's and Gymnasium's registries."""

import gymnasium
import pettingzoo

ENV_ID = "cdl_env/Pricing-v0"


def register() -> None:
    """Register by name only, so that nothing heavy loads until an environment is made."""
    if hasattr(pettingzoo, "register"):  # its registry came with 1.27
        pettingzoo.register("parallel", ENV_ID, "cdl_env.envs.parallel:parallel_env")
        pettingzoo.register("aec", ENV_ID, "cdl_env.envs.parallel:env")
    gymnasium.register(
        ENV_ID,
        "cdl_env.envs.single:SeatEnv",
        vector_entry_point="cdl_env.envs.vector:SeatVectorEnv",
    )
