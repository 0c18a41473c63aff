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
    """A mistake in what the user gave. The message names the field and the remedy.

    Example:
        >>> import cdl_env
        >>> try:
        ...     cdl_env.run("linear", firms=["myopik", "cdl"])
        ... except cdl_env.InputError as error:
        ...     print(error)
        firms[0]: unknown agent 'myopik'. Did you mean 'myopic'?
    """


class AgentError(InputError):
    """An agent raised an exception or gave an unusable answer.

    Attributes:
        firm: The agent's seat, from 0.
        agent: The agent's name.
        reason: What went wrong, without the seat.

    Example:
        >>> import cdl_env
        >>> class Silent(cdl_env.Agent):
        ...     def act(self, observation):
        ...         return None
        >>> try:
        ...     cdl_env.run("linear", firms=["cdl", Silent], markets=2, periods=5)
        ... except cdl_env.AgentError as error:
        ...     print(error.firm, error.reason)
        1 in period 1 returned NaN, infinity or None: act must give finite prices
    """

    def __init__(self, firm: int, agent: str, reason: str) -> None:
        super().__init__(firm, agent, reason)
        self.firm = firm
        self.agent = agent
        self.reason = reason

    def __str__(self) -> str:
        return f"firms[{self.firm}] ({self.agent}) {self.reason}"


class MarketWarning(UserWarning):
    """The market breaks one of the paper's assumptions. It still runs.

    Example:
        >>> import warnings
        >>> import cdl_env
        >>> with warnings.catch_warnings(action="ignore", category=cdl_env.MarketWarning):
        ...     result = cdl_env.run("linear", max_price=2, markets=2, periods=5)
        >>> bool(result.summary["warnings"])
        True
    """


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
    text = f"{type(error).__name__}: {error}"
    frames = traceback.extract_tb(error.__traceback__)
    users = [frame for frame in frames if _is_the_users(frame.filename)]
    if not users or isinstance(error, SyntaxError):  # that one names its place itself
        return text
    return f"{text} ({users[-1].filename}, line {users[-1].lineno})"


def _is_the_users(file: str) -> bool:
    return "site-packages" not in file and not file.startswith(_NOT_THE_USERS)
