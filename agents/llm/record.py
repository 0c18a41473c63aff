"""A folder with one file for each call, from which a later run takes the answer for nothing."""

import hashlib
import json
import tempfile
import threading
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

from cdl_env.errors import InputError
from cdl_env.toolkit import write_json

from .reply import Reply

FORMAT_VERSION = 1
_INDEXING = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class Question:
    """All that decides an answer, but for chance.

    Attributes:
        stream: Stands for the seed and the market's number.
        attempt: How many answers to it could not be read before.
    """

    url: str
    model: str
    temperature: float | None
    max_tokens: int | None
    stream: int
    firm: int
    period: int
    prompt: str
    attempt: int = 0

    @property
    def key(self) -> str:
        """A hash of the question, which names its file."""
        return hashlib.sha256(json.dumps(asdict(self), sort_keys=True).encode()).hexdigest()[:32]

    @property
    def key_for_any_limit(self) -> str:
        """A hash that leaves ``max_tokens`` out."""
        return replace(self, max_tokens=None).key


class Record:
    """The calls in a folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._by_question: dict[str, list[Path]] | None = None

    def check_writable(self) -> None:
        """Refuse a folder that cannot be written, before an answer has been paid for."""
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise InputError(
                f"record: cannot write in {self.folder}: {error.strerror}. Choose another folder"
            ) from None

    def find(self, question: Question) -> Reply | None:
        """The recorded reply to a question, if there is one.

        A limit on tokens does not change what a model writes within it. So a reply that was given
        under another ``max_tokens`` will do, unless it is longer than this one allows.
        """
        if (reply := _read(self._path(question), Reply)) is not None:
            return reply
        for path in self._index().get(question.key_for_any_limit, ()):
            reply = _read(path, Reply)
            if reply is not None and _fits(reply, question.max_tokens):
                return reply
        return None

    def save(self, question: Question, reply: Reply) -> None:
        """Write a call's file atomically."""
        stored = {"format_version": FORMAT_VERSION, **asdict(question), **asdict(reply)}
        write_json(self._path(question), stored)

    def _path(self, question: Question) -> Path:
        return self.folder / f"{question.key}.json"

    def _index(self) -> dict[str, list[Path]]:
        """The files of earlier runs, by their questions without the limit."""
        with _INDEXING:
            if self._by_question is None:
                self._by_question = {}
                for path in sorted(self.folder.glob("*.json")):
                    if (question := _read(path, Question)) is not None:
                        self._by_question.setdefault(question.key_for_any_limit, []).append(path)
            return self._by_question


def _fits(reply: Reply, limit: int | None) -> bool:
    return limit is None or (reply.completion_tokens or 0) <= limit


def _read(path: Path, part: Any) -> Any:
    """A file's ``Question`` or ``Reply``, unless the file is missing, damaged or too new."""
    try:
        stored = json.loads(path.read_text("utf-8"))
        if stored["format_version"] > FORMAT_VERSION:
            return None
        return part(
            **{each.name: stored[each.name] for each in fields(part) if each.name in stored}
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None
