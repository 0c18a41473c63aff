"""A saved policy: ``policy.json``, which records its set-up, and an archive for each network."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..envs.setup import Setup
from ..errors import InputError, describe
from ..plugins.files import locate
from ..support.storage import MANIFEST, atomic, read_json, write_json
from .archives import pack, unpack
from .player import Normaliser
from .portable import PortableSetup

RECORD = "policy.json"
#: Version 2 adds portable set-ups, ``normaliser``, ``mask``, more algorithms and subclasses.
#: Version 3 adds ``observe``, the fields of market rules, ``algos`` and ``continuous_seats``.
#: Version 4 adds features, and the interface of a suite or a list of scenarios.
POLICY_VERSION = 4
_REBUILD = "Run the same `cdl train` or save_policy again to rebuild it"


@dataclass(frozen=True)
class SavedPolicy:
    """The contents of ``policy.json``.

    Attributes:
        algo: The name of the first model's class, in lower case.
        archives: Each network's file and its SHA-256: one that all the seats share, or one for
            each seat.
        mask: For a maskable model, the actions that it may take.
        algos: The name of each model's class, where they differ.
    """

    algo: str
    setup: Setup | PortableSetup
    archives: dict[str, str]
    normaliser: Normaliser | None = None
    mask: list[bool] | None = None
    algos: list[str] | None = None

    @classmethod
    def read(cls, folder: Path) -> "SavedPolicy":
        """Read a folder's record. This runs no code from it."""
        record = locate(folder / RECORD)
        if not record.is_file():
            manifest = read_json(folder / MANIFEST) if (folder / MANIFEST).is_file() else {}
            if manifest.get("kind") == "train":
                raise InputError(
                    f"path: training in {folder} is unfinished. Run the same `cdl train` "
                    "again first"
                )
            raise InputError(
                f"path: {folder} has no {RECORD}. Name a folder from `cdl train` or save_policy"
            )
        try:
            saved = TypeAdapter(cls).validate_python(read_json(record, POLICY_VERSION))
        except ValidationError:
            saved = None
        if saved is None or len(saved.archives) not in (1, len(saved.setup.seats)):
            raise InputError(f"path: {folder / RECORD} is damaged. {_REBUILD}")
        return saved

    def files(self, folder: Path) -> list[Path]:
        """The archives' paths, in seat order."""
        return [folder / Path(name).name for name in self.archives]

    def contents(self, folder: Path, index: int) -> bytes:
        """One archive, if it is the one that the record describes."""
        file = self.files(folder)[index]
        data = locate(file).read_bytes() if locate(file).is_file() else b""
        if hashlib.sha256(data).hexdigest() != list(self.archives.values())[index]:
            raise InputError(f"path: {file} is missing or has changed. {_REBUILD}")
        return data

    def load(self, folder: Path, index: int) -> Any:
        """One model. This unpickles its archive."""
        file = self.files(folder)[index]
        contents = self.contents(folder, index)
        try:
            return unpack(self.algos[index] if self.algos else self.algo, file.suffix, contents)
        except Exception as error:
            raise InputError(
                f"path: cannot load {file} ({describe(error)}). Install the libraries that it was "
                "trained with, in the same versions, or train it again"
            ) from error


def write_policy(
    folder: Path,
    setup: Setup | PortableSetup,
    models: Sequence[Any],
    normaliser: Normaliser | None = None,
    mask: list[bool] | None = None,
) -> None:
    """Write the archives and then the record, whose presence marks the policy as whole."""
    algos = [type(model).__name__.lower() for model in models]
    files = {}
    stems = ["model"] if len(models) == 1 else [f"model_{seat}" for seat in setup.seats]
    for stem, algo, model in zip(stems, algos, models, strict=True):
        try:
            suffix, contents = pack(model)
            unpack(algo, suffix, contents)
        except Exception as error:
            raise InputError(
                f"model: cannot be saved and loaded again ({describe(error)}). Name what cannot be "
                "pickled in its _excluded_save_params, or seat it with cdl_env.from_policy"
            ) from error
        files[stem + suffix] = contents
    for name, contents in files.items():
        with atomic(folder / name) as path:
            path.write_bytes(contents)
    archives = {name: hashlib.sha256(contents).hexdigest() for name, contents in files.items()}
    saved = SavedPolicy(
        algo=algos[0],
        setup=setup,
        archives=archives,
        normaliser=normaliser,
        mask=mask,
        algos=algos if len(set(algos)) > 1 else None,
    )
    write_json(folder / RECORD, {"format_version": POLICY_VERSION, **asdict(saved)})
