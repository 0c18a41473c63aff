"""Finished shards on disk. They are a cache: one that is missing or damaged is played again."""

import re
from pathlib import Path

import numpy as np

from ..support.storage import FORMAT_VERSION, atomic
from .jobs import Arrays

SHARDS = "shards"
_NAME = re.compile(r"[0-9a-f]{20}-\d+-\d+\.npz")


def shard_files(out: Path) -> list[Path]:
    """The shards in a study's folder."""
    return [file for file in (out / SHARDS).glob("*.npz") if _NAME.fullmatch(file.name)]


def shard_path(out: Path, key: str, ids: range) -> Path:
    """Where a study's folder keeps these markets of the job that has this key."""
    return out / SHARDS / f"{key[:20]}-{ids.start}-{ids.stop}.npz"


def save_shard(path: Path, arrays: Arrays) -> None:
    """Store a finished shard."""
    with atomic(path) as temporary, temporary.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, **arrays)  # type: ignore[arg-type]


def load_shard(path: Path) -> Arrays | None:
    """A stored shard, unless it is missing or damaged."""
    try:
        with path.open("rb") as file, np.load(file) as stored:
            arrays = dict(stored)
    except Exception:  # a damaged archive can raise anything before it fails its checksum
        return None
    return arrays if arrays.pop("format_version", None) == FORMAT_VERSION else None
