"""A folder with one file for each call, from which a later run takes the answer instead of paying again."""

import tempfile
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from cdl_env.errors import InputError
from cdl_env.support.storage import read_json, write_json

from .endpoint import Reply

FORMAT_VERSION = 1


def prepare(folder: Path) -> None:
    """Refuse a folder that cannot be written, before an answer has been paid for."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"record: cannot write in {folder}: {error.strerror}. Choose another folder"
        ) from None


def load(path: Path) -> Reply | None:
    """The recorded reply, unless it is missing or damaged."""
    try:
        stored = read_json(path, FORMAT_VERSION)
        return Reply(*(stored[field.name] for field in fields(Reply)))
    except (InputError, KeyError):
        return None


def save(path: Path, question: dict[str, Any], reply: Reply) -> None:
    """Write a call's file atomically."""
    write_json(path, {"format_version": FORMAT_VERSION, **question, **asdict(reply)})
