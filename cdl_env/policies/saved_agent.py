"""The agent that plays a saved policy."""

import os
from pathlib import Path

from ..envs.sb3.runtime import require_rl
from ..errors import InputError
from .player import ModelPlayer
from .seated import Policy, PolicyAgent
from .stored import RECORD, SavedPolicy


class SavedPolicyAgent(PolicyAgent):
    """Plays a folder from ``cdl train`` or ``save_policy``. Starting it runs pickled code.

    Subclass it to ship a trained policy as an agent of its own, as the agent ``sb3`` does.

    Args:
        path: The policy's folder.
        trained_seat: Where several seats were trained, the one whose policy plays. The default is
            the seat that it sits in.

    Examples:
        >>> from cdl_env.training import SavedPolicyAgent
        >>> class Champion(SavedPolicyAgent):
        ...     def __init__(self):
        ...         super().__init__("policies/champion")
    """

    def __init__(self, path: str | os.PathLike[str], trained_seat: int | None = None) -> None:
        require_rl("it")
        self._folder = Path(path)
        self._saved = SavedPolicy.read(self._folder)
        super().__init__(self._saved.setup, trained_seat)

    def files(self) -> list[Path]:
        return [self._folder / RECORD, *self._saved.files(self._folder)]

    def _new_policy(self, trained_seat: int) -> Policy:
        saved = self._saved
        seats = saved.setup.seats
        if len(saved.archives) == 1:
            archive = 0
        elif self._trained_seat is None and self.seat.firm not in seats:
            raise InputError(
                f"seats {seats} each have a policy, and this seat has none. Pick one with "
                "trained_seat"
            )
        else:
            archive = seats.index(trained_seat)
        return ModelPlayer(saved.load(self._folder, archive), saved.normaliser, saved.mask)
