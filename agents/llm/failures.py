"""A call that failed: whether to try it again, and when."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from .reply import error_in

Kind = Literal[
    "timeout",
    "unreachable",
    "key",
    "rate",
    "context",
    "server",
    "too_long",
    "model",
    "no_chat",
    "refused",
]
# A full context may pass, because a server can share it among concurrent calls.
_PASSING = ("timeout", "unreachable", "rate", "context", "server")
_CONTEXT = re.compile(r"context[ _](size|length|window|limit)", re.IGNORECASE)
_TOO_LONG = re.compile(
    r"context|too (long|large|many tokens)|maximum.*(length|tokens)|\d tokens", re.IGNORECASE
)
_RATE = re.compile(r"rate.?limit", re.IGNORECASE)
_BUSY = re.compile(r"overloaded|temporarily|server_error", re.IGNORECASE)


@dataclass(frozen=True)
class Failure:
    """Why a call gave no answer.

    Attributes:
        status: The HTTP status, or the one that the body gives in its place.
        said: The server's own words.
        wait: How many seconds the server asks for before another try, if it says.
    """

    kind: Kind
    status: int | None = None
    said: str = ""
    wait: float | None = None

    @classmethod
    def of(cls, status: int, headers: Mapping[str, str], body: Any, said: str) -> "Failure":
        """From a response that holds no answer. ``body`` is its JSON, and ``said`` its text."""
        error = error_in(body)
        code = str(error.get("code")) if isinstance(error, dict) else ""
        if re.fullmatch(r"[45]\d\d", code):  # a gateway passes on its provider's status
            status = int(code)
        if status < 400 and not error and said.strip():
            return cls("no_chat", status, said)
        return cls(_kind(status, said), status, said, _asked_wait(headers))

    @property
    def passing(self) -> bool:
        """Whether the same call may succeed later."""
        return self.kind in _PASSING


def _kind(status: int, said: str) -> Kind:
    if status in (401, 403):
        return "key"
    if status == 429 or _RATE.search(said):
        return "rate"
    if status < 400 or status in (408, 409) or status >= 500:
        return "context" if _CONTEXT.search(said) else "server"
    if status == 413 or (status in (400, 422) and _TOO_LONG.search(said)):
        return "too_long"
    if _BUSY.search(said):
        return "server"
    return "model" if status == 404 else "refused"


def _asked_wait(headers: Mapping[str, str]) -> float | None:
    for name, unit in (("retry-after-ms", 0.001), ("retry-after", 1.0)):
        with suppress(KeyError, ValueError):
            seconds = float(headers[name]) * unit
            if seconds >= 0:
                return seconds
    return None
