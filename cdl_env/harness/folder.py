"""A study's folder: claimed by one run at a time, and only ever changed by atomic writes."""

import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from .. import __version__
from ..errors import InputError
from ..support.storage import FORMAT_VERSION, MANIFEST, read_json, write_json

_LOCK = ".lock"
# What a run killed before its first write can leave, and what file browsers add to an empty folder.
_HARMLESS = {_LOCK, f".{MANIFEST}.tmp", ".DS_Store", "Thumbs.db"}


def versions() -> dict[str, str]:
    """The software that results depend on."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
    return {"cdl-env": __version__, "python": platform.python_version(), **libraries}


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder. The system frees the lock if this process dies."""
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"out: {folder} is in use by another run. Wait for it, or choose another folder") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def claimed(folder: Path, kind: str, settings: Mapping[str, Any], files: str) -> Iterator[None]:
    """Hold a folder for one study: a new or empty one, or one where the same study began before.

    Args:
        settings: Everything that decides the study's results, as JSON can hold it.
        files: A digest of the users' files and objects that it depends on.
    """
    manifest = {"format_version": FORMAT_VERSION, "kind": kind, "settings": settings, "files": files}
    manifest = json.loads(json.dumps(manifest | {"versions": versions()}))
    _check_free(folder, manifest)  # first without the lock, so that a refused folder gains no lock file
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (NotADirectoryError, FileExistsError, PermissionError) as error:
        raise InputError(f"out: cannot create {folder}: {error.strerror}. Choose another folder") from None
    with locked(folder):
        _check_free(folder, manifest)
        if not (folder / MANIFEST).exists():
            write_json(folder / MANIFEST, manifest)
        try:
            yield
        except InputError:
            # With nothing stored yet, the corrected command should not be refused as a different study.
            if {entry.name for entry in folder.iterdir()} <= _HARMLESS | {MANIFEST}:
                (folder / MANIFEST).unlink()
            raise


def _check_free(folder: Path, manifest: Mapping[str, Any]) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"out: {folder} is a file. Choose a new or empty folder")
    if not (folder / MANIFEST).exists():
        if folder.exists() and any(entry.name not in _HARMLESS for entry in folder.iterdir()):
            raise InputError(f"out: {folder} holds other files. Choose a new or empty folder")
        return
    found = read_json(folder / MANIFEST)
    if found.get("kind") != manifest["kind"]:
        difference = f"it is from `cdl {found.get('kind')}`"
    elif found.get("settings") != manifest["settings"]:
        difference = _first_difference(found.get("settings"), manifest["settings"], "its set-up")
    elif found.get("files") != manifest["files"]:
        difference = "an agent's or demand curve's file, an object in the options or a trained policy has changed since"
    elif found["versions"]["cdl-env"] != __version__:
        difference = f"it was run by cdl-env {found['versions']['cdl-env']}"
    else:
        return
    raise InputError(f"out: {folder} holds a different study: {difference}. Choose another folder")


def _first_difference(old: Any, new: Any, name: str) -> str:
    if isinstance(old, dict) and isinstance(new, dict):
        key = next(key for key in old | new if key not in old or key not in new or old[key] != new[key])
        return _first_difference(old.get(key), new.get(key), key)
    return f"{name} was {old!r:.80}, not {new!r:.80}"
