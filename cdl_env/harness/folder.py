"""A study's folder: claimed by one run at a time, and only ever changed by atomic writes."""

import errno
import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from ..errors import InputError
from ..support.progress import note
from ..support.storage import FORMAT_VERSION, MANIFEST, UNSUPPORTED, atomic, read_json, write_json
from .calls import RECORD
from .execution import Folder
from .fingerprint import Fingerprint, edited_module, versions
from .jobs import Arrays
from .results import result_files

_LOCK = ".lock"
_START_AGAIN = "Choose another folder, or pass --fresh (fresh=True) to replace its results"
_SHARD_NAME = re.compile(r"[0-9a-f]{20}-\d+-\d+\.npz")
# What a run can leave before its first result, and what file browsers add to an empty folder.
_HARMLESS = {_LOCK, f".{MANIFEST}.tmp", RECORD, ".DS_Store", "Thumbs.db"}
# The first release named a class that has no file with a hash of its code.
_CLASS_HASH = re.compile(r"([\w.]+:[\w.<>]+)#[0-9a-f]{12}\b")
_NO_LOCAL_PATH = re.compile(r"^[A-Za-z][\w+]+://|\0")


def out_path(out: Folder) -> Path:
    """The folder that a user names, from the root, in case an agent changes the working folder."""
    if not isinstance(out, str | os.PathLike) or _NO_LOCAL_PATH.search(os.fspath(out)):
        raise InputError(f"out: cannot use {out!r:.80}. Give the path of a folder on this machine")
    return Path(os.path.expanduser(out)).absolute()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder until this process lets go or dies.

    On a file system without locks, a run goes ahead unlocked. A "soft" lock, which is only a file
    that exists, would outlive a run that was killed.
    """
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(folder / _LOCK, timeout=0, fallback_to_soft=False))
        except Timeout:
            raise InputError(
                f"out: {folder} is in use by another run. Wait for it, or choose another folder"
            ) from None
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in UNSUPPORTED:
                raise
        yield


class StudyFolder:
    """A folder for one study: a new or empty one, or one where the same study began before.

    Args:
        settings: Everything that decides the study's results, as JSON can hold it.
        fingerprint: What else must be the same for stored work to be reused.
        listed: The files that the study reads.
        fresh: Whether to replace a study of the same kind, whatever its settings.
        published: The files that this kind of study keeps in a folder, besides shards and results.
        modules: Gives the hashes of the user's further modules that the work so far has loaded.

    Attributes:
        resumes: Whether the folder holds this study, and its work may be reused.
    """

    def __init__(
        self,
        path: Path,
        kind: str,
        *,
        settings: Mapping[str, Any],
        fingerprint: Fingerprint,
        listed: list[Path],
        fresh: bool,
        published: Callable[[Path], Iterable[Path]],
        modules: Callable[[], Mapping[str, str]],
    ) -> None:
        self.path = path
        self.resumes = False
        self._fingerprint = fingerprint
        self._listed = listed
        self._fresh = fresh
        self._published = published
        self._modules = modules
        self._manifest: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "kind": kind,
            "settings": json.loads(json.dumps(settings)),
            "identity": {"files": fingerprint.files, "digest": fingerprint.digest, "modules": {}},
            "versions": versions(),
        }
        self._replaced: list[Path] = []  # the files of an older study, until they are removed

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder, having made sure that results can be written to it."""
        with ExitStack() as held:
            try:
                self._existing()  # first without the lock, so that a refused folder gains no file
                self.path.mkdir(parents=True, exist_ok=True)
                held.enter_context(locked(self.path))
                self._open()
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise
                place = error.filename or self.path
                raise InputError(
                    f"out: cannot write {place}: {error.strerror}. Choose another folder"
                ) from None
            try:
                yield
            except InputError:
                # With no result stored yet, the corrected command is not a different study.
                if self._entries() <= _HARMLESS | {MANIFEST}:
                    (self.path / MANIFEST).unlink()
                raise

    def before_writing(self) -> None:
        """Remove the study that this one replaces, and record the modules behind the new work.

        The removal waits for new results, so that a mistake loses nothing.
        """
        for file in self._replaced:
            file.unlink(missing_ok=True)
        identity = self._manifest["identity"]
        modules = {**self._modules(), **identity["modules"]}
        if self._replaced or modules != identity["modules"]:
            identity["modules"] = modules
            write_json(self.path / MANIFEST, self._manifest)
        self._replaced = []

    def save_shard(self, name: str, arrays: Arrays) -> None:
        """Store a finished shard."""
        self.before_writing()
        with atomic(self.path / "shards" / name) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]

    def load_shard(self, name: str) -> Arrays | None:
        """A stored shard, unless it is missing or damaged. Use it only if the study ``resumes``."""
        try:
            with (self.path / "shards" / name).open("rb") as file, np.load(file) as stored:
                return dict(stored)
        except Exception:  # a damaged archive can raise anything before it fails its checksum
            return None

    def _open(self) -> None:
        """Begin a new study, resume the stored one, or get ready to replace it."""
        found = self._existing()
        if found is None:
            write_json(self.path / MANIFEST, self._manifest)
            return
        identity = found.get("identity", {})
        digest = self._fingerprint.digest
        modules = identity.get("modules", {})
        if self._fresh:
            self._plan_replacing(reason=None)
        elif digest is None or identity.get("digest") != digest:
            self._plan_replacing(self._fingerprint.reason)
        elif (edited := edited_module(modules)) is not None:
            self._plan_replacing(f"{edited} was loaded when it was played, and has changed since")
        else:
            self.resumes = True
            self._manifest["identity"]["modules"] = modules

    def _plan_replacing(self, reason: str | None) -> None:
        """List the stored study's files for ``before_writing`` to remove, and tell the user why."""
        shards = [
            file for file in self.path.glob("shards/*.npz") if _SHARD_NAME.fullmatch(file.name)
        ]
        self._replaced = [*result_files(self.path), *shards, *self._published(self.path)]
        if shards and reason:
            note(f"The work in {self.path} will be played again and replaced, because {reason}.")
        needed = {os.path.realpath(file) for file in self._listed}
        for file in self._replaced:
            if os.path.realpath(file) in needed:
                raise InputError(
                    f"out: an agent reads {file}, which --fresh would replace. "
                    "Choose another folder"
                )

    def _entries(self) -> set[str]:
        return {entry.name for entry in self.path.iterdir()}

    def _existing(self) -> dict[str, Any] | None:
        """The folder's manifest, if it has one that this study may resume or replace."""
        folder = self.path
        if folder.exists() and not folder.is_dir():
            raise InputError(f"out: {folder} is a file. Choose a new or empty folder")
        if not (folder / MANIFEST).exists():
            if folder.exists() and self._entries() - _HARMLESS:
                raise InputError(f"out: {folder} holds other files. Choose a new or empty folder")
            return None
        found = read_json(folder / MANIFEST)
        if found.get("kind") != self._manifest["kind"]:
            raise InputError(
                f"out: {folder} holds a different study: it is from `cdl {found.get('kind')}`. "
                "Choose another folder"
            )
        if not self._fresh and (difference := self._difference(found)):
            raise InputError(f"out: {folder} holds a different study: {difference}. {_START_AGAIN}")
        return found

    def _difference(self, found: Mapping[str, Any]) -> str | None:
        """What shows that the stored study is another one, whose results the user may want."""
        settings = json.loads(_CLASS_HASH.sub(r"\1", json.dumps(found.get("settings"))))
        if settings != self._manifest["settings"]:
            return _first_difference(settings, self._manifest["settings"], "its set-up")
        before = found.get("identity", {}).get("files", [])
        for name, digest in self._fingerprint.files:
            if name in dict(before) and [name, digest] not in before:
                return f"the file {name} has changed since"
        return None


def _first_difference(old: Any, new: Any, name: str) -> str:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            if key not in old or key not in new or old[key] != new[key]:
                return _first_difference(old.get(key), new.get(key), key)
    return f"{name} was {old!r:.80}, not {new!r:.80}"
