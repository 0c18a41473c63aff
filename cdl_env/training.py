"""Training with Stable-Baselines3. Its names load on first use, since they need the ``rl`` extra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .envs.sb3.runtime import require_rl

if TYPE_CHECKING:
    from .envs.sb3.vec_env import PricingVecEnv, save_policy

__all__ = ["PricingVecEnv", "save_policy"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        require_rl(name)
        return getattr(import_module(".envs.sb3.vec_env", __package__), name)
