"""The errors and warnings that a user can act on."""

import difflib
import os
import traceback
from collections.abc import Iterable
from typing import Any

#: What a user's code may raise. A call of ``sys.exit`` in it must not pass for a finished study.
FAULTS = (Exception, SystemExit)
_NOT_THE_USERS = ("<", os.path.dirname(__file__) + os.sep, os.path.dirname(os.__file__) + os.sep)


class InputError(ValueError):
    """A mistake in what the user gave. The message names the field and the remedy."""


class AgentError(InputError):
    """An agent raised an exception or gave an unusable answer.

    Attributes:
        firm: The agent's seat, from 0.
        reason: What went wrong, without the seat.
    """

    def __init__(self, firm: int, agent: str, reason: str) -> None:
        super().__init__(firm, agent, reason)
        self.firm, self.agent, self.reason = firm, agent, reason

    def __str__(self) -> str:
        return f"firms[{self.firm}] ({self.agent}) {self.reason}"


class MarketWarning(UserWarning):
    """The market breaks one of the paper's assumptions. It still runs."""


def checked(name: str, check: Any, value: Any, *bounds: Any) -> Any:
    """Return ``check(value, *bounds)``, and put the option's name in any error that it raises."""
    try:
        return check(value, *bounds)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: {error}") from None


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that ``word`` is most like, in any case, if one is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    found = difflib.get_close_matches(word.lower(), by_lower, n=1)
    return by_lower[found[0]] if found else None


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them all."""
    choices = sorted(choices)
    if (meant := nearest(word, choices)) is not None:
        return f"Did you mean {meant!r}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There is nothing to choose from."


def describe(error: BaseException) -> str:
    """An exception from a user's code in one line, with the place where it was raised."""
    if isinstance(error, InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        f
        for f in frames
        if "site-packages" not in f.filename and not f.filename.startswith(_NOT_THE_USERS)
    ]
    place = (
        f" ({own[-1].filename}, line {own[-1].lineno})"
        if own and not isinstance(error, SyntaxError)
        else ""
    )
    return f"{type(error).__name__}: {error}{place}"
