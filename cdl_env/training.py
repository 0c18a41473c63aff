"""Training with Stable-Baselines3. Its names load on first use, since they need the ``rl`` extra."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .envs.sb3.runtime import require_rl

if TYPE_CHECKING:
    from .envs.sb3.vec_env import PricingVecEnv
    from .policies.saving import save_policy

__all__ = ["PricingVecEnv", "save_policy"]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        require_rl(name)
        module = ".policies.saving" if name == "save_policy" else ".envs.sb3.vec_env"
        return getattr(import_module(module, __package__), name)
