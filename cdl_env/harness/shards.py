"""Finished shards on disk. They are a cache: one that is missing or damaged is played again."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..support.storage import FORMAT_VERSION, atomic
from .jobs import Arrays
from .software import software_stamp

SHARDS = "shards"
_NAME = re.compile(r"([0-9a-f]{20})-(\d+)-(\d+)\.npz")


@dataclass(frozen=True, eq=False)
class Kept:
    """A stored shard. It is ``familiar`` if this very software wrote it."""

    ids: range
    arrays: Arrays
    familiar: bool
    path: Path


def shard_files(out: Path) -> list[Path]:
    """The shards in a study's folder."""
    return [file for file in (out / SHARDS).glob("*.npz") if _NAME.fullmatch(file.name)]


def discard_shards(out: Path) -> None:
    """Remove them, and their folder unless it holds something else."""
    for file in shard_files(out):
        file.unlink()
    with suppress(OSError):
        (out / SHARDS).rmdir()


class ShardStore:
    """The shards that a folder held when a study began, by their job's key, and the way to add more."""

    def __init__(self, out: Path, reuse: bool) -> None:
        self._folder = out / SHARDS
        self._held: dict[str, list[range]] = {}
        for file in shard_files(out) if reuse else ():
            key, start, stop = file.stem.split("-")
            self._held.setdefault(key, []).append(range(int(start), int(stop)))

    def holds(self, key: str) -> bool:
        """Whether the folder held any shard of a job."""
        return key in self._held

    def load(self, keys: Iterable[str], markets: range) -> list[Kept]:
        """The sound shards within ``markets``, in order and not overlapping, however wide they were cut."""
        kept: list[Kept] = []
        held = [(key, ids) for key in keys for ids in self._held.get(key, ())]
        for key, ids in sorted(held, key=lambda pair: pair[1].start):
            free = (kept[-1].ids.stop if kept else markets.start) <= ids.start < ids.stop <= markets.stop
            if free and (shard := _read(self._path(key, ids), ids)) is not None:
                kept.append(shard)
        return kept

    def save(self, key: str, ids: range, arrays: Arrays) -> None:
        """Store a finished shard."""
        with atomic(self._path(key, ids)) as path, path.open("wb") as file:
            np.savez(file, format_version=FORMAT_VERSION, software=software_stamp(), **arrays)  # type: ignore[arg-type]

    def _path(self, key: str, ids: range) -> Path:
        return self._folder / f"{key}-{ids.start}-{ids.stop}.npz"


def _read(path: Path, ids: range) -> Kept | None:
    try:
        with path.open("rb") as file, np.load(file) as stored:
            arrays = dict(stored)
    except Exception:  # a damaged archive can raise anything before it fails its checksum
        return None
    if arrays.pop("format_version", None) != FORMAT_VERSION:
        return None
    return Kept(ids, arrays, str(arrays.pop("software", "")) == software_stamp(), path)
