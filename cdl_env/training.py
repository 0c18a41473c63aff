"""Training with Stable-Baselines3. The names that need the ``rl`` extra load on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .envs.sb3.runtime import require_rl
from .policies.saved_agent import SavedPolicyAgent

if TYPE_CHECKING:
    from .envs.sb3.vec_env import PricingVecEnv
    from .policies.saving import save_policy

__all__ = ["PricingVecEnv", "SavedPolicyAgent", "save_policy"]

_MODULES = {"PricingVecEnv": ".envs.sb3.vec_env", "save_policy": ".policies.saving"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        require_rl(name)
        return getattr(import_module(_MODULES[name], __package__), name)
