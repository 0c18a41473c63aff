"""A policy saved by ``cdl train`` or ``save_policy``."""

from pathlib import Path

from pydantic import NonNegativeInt

from cdl_env.envs.sb3.runtime import require_rl
from cdl_env.errors import InputError
from cdl_env.policies.player import ModelPlayer
from cdl_env.policies.seated import Player, PolicyAgent
from cdl_env.policies.stored import RECORD, SavedPolicy


class SB3(PolicyAgent):
    """Plays a policy from `cdl train` or save_policy, without further learning. Loading it runs pickled code.

    Args:
        path: The policy's folder.
        trained_seat: Where several seats were trained, the one whose policy plays. The default is the seat
            that it sits in.
    """

    def __init__(self, path: Path, trained_seat: NonNegativeInt | None = None) -> None:
        require_rl("it")
        self._folder, self._saved = Path(path), SavedPolicy.read(Path(path))
        super().__init__(self._saved.setup, trained_seat)

    def files(self) -> list[Path]:
        return [self._folder / RECORD, *self._saved.files(self._folder)]

    def _player(self, trained_seat: int) -> Player:
        saved, seats, shared = self._saved, self._saved.setup.seats, len(self._saved.archives) == 1
        if not shared and self._trained_seat is None and self.seat.firm not in seats:
            raise InputError(
                f"seats {seats} each have a policy, and this seat has none. Pick one with trained_seat"
            )
        model = saved.load(self._folder, 0 if shared else seats.index(trained_seat))
        return ModelPlayer(model, saved.normaliser, saved.mask)
