"""A saved policy: ``policy.json``, which records its set-up, and a Stable-Baselines3 archive for each network."""

import hashlib
import io
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import TypeAdapter, ValidationError

from ...agent import Enrolment
from ...errors import InputError, describe
from ...plugins.files import locate
from ...support.storage import FORMAT_VERSION, MANIFEST, atomic, read_json, write_json
from ..interface import Interface
from .algorithms import ALGORITHMS, algorithm_class
from .runtime import own_randomness

if TYPE_CHECKING:
    from ..arena import Arena

RECORD = "policy.json"


@dataclass(frozen=True)
class Setup:
    """How a policy was trained to see and act.

    Attributes:
        signals: Whether a platform published signals in training.
        pretraining_periods: The periods that each network learned from, summed over markets and seats.
    """

    interface: Interface
    seats: list[int]
    enrolment: Enrolment
    signals: bool
    pretraining_periods: int

    @classmethod
    def of(cls, arena: "Arena", pretraining_periods: int) -> "Setup":
        """The set-up of a policy trained in this arena."""
        return cls(arena.interface, arena.seats, arena.enrolment, arena.has_platform, pretraining_periods)


@dataclass(frozen=True)
class SavedPolicy:
    """The contents of ``policy.json``.

    Attributes:
        archives: Each network's file and its SHA-256: one that all the seats share, or one for each seat.
    """

    algo: str
    setup: Setup
    archives: dict[str, str]

    @classmethod
    def read(cls, folder: Path) -> "SavedPolicy":
        """Read a folder's record. This runs no code from it."""
        record = locate(folder / RECORD)
        if not record.is_file():
            if (folder / MANIFEST).is_file() and read_json(folder / MANIFEST).get("kind") == "train":
                raise InputError(f"path: training in {folder} is unfinished. Run the same `cdl train` again first")
            raise InputError(f"path: {folder} has no {RECORD}. Name a folder written by `cdl train --out`")
        try:
            saved = TypeAdapter(cls).validate_python(read_json(record))
        except ValidationError:
            saved = None
        if saved is None or saved.algo not in ALGORITHMS or len(saved.archives) not in (1, len(saved.setup.seats)):
            raise InputError(f"path: {folder / RECORD} is damaged. Run the same `cdl train` again to rebuild it")
        return saved

    def files(self, folder: Path) -> list[Path]:
        """The archives' paths, in seat order."""
        return [folder / Path(name).name for name in self.archives]

    def contents(self, folder: Path, index: int) -> bytes:
        """One archive, if it is the one that the record describes."""
        file = self.files(folder)[index]
        data = locate(file).read_bytes() if locate(file).is_file() else b""
        if hashlib.sha256(data).hexdigest() != list(self.archives.values())[index]:
            raise InputError(f"path: {file} is missing or has changed. Run the same `cdl train` again to rebuild it")
        return data

    def load(self, folder: Path, index: int) -> Any:
        """One network, as a Stable-Baselines3 policy. This unpickles the archive."""
        archive = io.BytesIO(self.contents(folder, index))
        try:
            with own_randomness():
                return algorithm_class(self.algo).load(archive, device="cpu", buffer_size=1).policy
        except Exception as error:
            raise InputError(
                f"path: cannot load {self.files(folder)[index]} ({describe(error)}). "
                "Install the versions named in its system_info.txt, or train it again"
            ) from error


def write_policy(folder: Path, arena: "Arena", models: Sequence[Any], pretraining_periods: int) -> None:
    """Write the archives and then the record, whose presence marks the policy as whole."""
    algo = next((name for name in ALGORITHMS if type(models[0]) is algorithm_class(name)), None)
    if algo is None:
        raise InputError(f"model: is a {type(models[0]).__name__}. The agent sb3 seats {', '.join(ALGORITHMS)}")
    names = ["model.zip"] if len(models) == 1 else [f"model_{seat}.zip" for seat in arena.seats]
    archives = {}
    for name, model in zip(names, models, strict=True):
        archive = io.BytesIO()
        model.save(archive)
        with atomic(folder / name) as path:
            path.write_bytes(archive.getvalue())
        archives[name] = hashlib.sha256(archive.getvalue()).hexdigest()
    saved = SavedPolicy(algo, Setup.of(arena, pretraining_periods), archives)
    write_json(folder / RECORD, {"format_version": FORMAT_VERSION, **asdict(saved)})


def check_shareable(arena: "Arena") -> None:
    """Refuse to share a policy among seats whose actions lie in different spaces."""
    first, *others = (arena.actions.space(seat) for seat in arena.seats)
    if any(space != first for space in others):
        raise InputError("seats: their price ranges differ, so they can share a policy only with scaled=True")
