"""A policy saved by ``cdl train`` or ``save_policy``."""

from pathlib import Path

from pydantic import NonNegativeInt

from cdl_env.training import SavedPolicyAgent


class SB3(SavedPolicyAgent):
    """Plays a policy from `cdl train` or save_policy, without further learning.

    Loading it runs pickled code.

    Args:
        path: The policy's folder.
        trained_seat: Where several seats were trained, the one whose policy plays. The default is
            the seat that it sits in.

    Examples:
        >>> import cdl_env
        >>> cdl_env.Firm("sb3", path="ppo").label
        'sb3:path=ppo'
    """

    def __init__(self, path: Path, trained_seat: NonNegativeInt | None = None) -> None:
        super().__init__(path, trained_seat)
