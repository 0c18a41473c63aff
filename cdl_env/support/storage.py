"""Stored files: atomic writes, and the format version that they carry."""

import errno
import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError

FORMAT_VERSION = 1
MANIFEST = "study.json"
#: How network and user-space file systems say that they cannot flush or lock.
UNSUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOLCK}


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path to write to. It becomes ``path`` only once all of it is on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            try:
                os.fsync(file.fileno())
            except OSError as error:
                if error.errno not in UNSUPPORTED:
                    raise
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def file_digest(path: str | Path) -> str | None:
    """The hash of a file's contents, or ``None`` if it cannot be read."""
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:
        return None


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as temporary:
        temporary.write_text(text, "utf-8", errors="replace")


def write_json(path: Path, data: Any) -> None:
    """Write strict JSON atomically, so that a crash never leaves half a file.

    Example:
        >>> import json
        >>> from pathlib import Path
        >>> from cdl_env.toolkit import write_json
        >>> write_json(Path("notes.json"), {"price": 2.5})
        >>> json.loads(Path("notes.json").read_text())
        {'price': 2.5}
    """
    write_text(path, json.dumps(data, indent=2, allow_nan=False) + "\n")


def read_json(path: Path, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    """Read one of a folder's JSON files, and refuse a format that this version does not know."""
    try:
        data = json.loads(path.read_text("utf-8"))
        version = int(data["format_version"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is damaged or was not written by cdl-env ({error!r:.100})"
        ) from None
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this cdl-env reads up to {newest}. "
            "Upgrade cdl-env"
        )
    return data
