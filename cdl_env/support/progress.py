"""Progress on standard error, shown only once a study has proved long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from .text import printable

_QUIET_SECONDS = 2.0
_LINE_SECONDS = 10.0
_listener: ContextVar[Callable[[float], None] | None] = ContextVar("listener", default=None)


def report_progress(fraction: float) -> None:
    """Say how much of the current shard is done, if anyone is listening."""
    listener = _listener.get()
    if listener is not None:
        listener(fraction)


@contextmanager
def listening(listener: Callable[[float], None]) -> Iterator[None]:
    """Pass this thread's ``report_progress`` calls to ``listener``."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def note(message: str) -> None:
    """Tell the user something about the run, as opposed to its results."""
    print(printable(f"note: {message}"), file=sys.stderr)


class ProgressBar:
    """A bar on a terminal, and a line now and then in a log."""

    def __init__(self, label: str, total: float, enabled: bool) -> None:
        self._label = label
        self._total = total
        self._enabled = enabled
        self._done = 0.0
        self._next = time.monotonic() + _QUIET_SECONDS
        self._bar: Any = None

    def advance(self, amount: float) -> None:
        """Count some more of the total as done."""
        self._done += amount
        self.show()

    def show(self, under_way: float = 0.0) -> None:
        """Show what is done, plus an amount from work that is still under way."""
        fraction = (self._done + under_way) / (self._total or 1.0)
        if not self._enabled or time.monotonic() < self._next:
            return
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        if self._bar is None:
            console = Console(stderr=True)
            if not console.is_terminal:
                if fraction < 0.999:
                    console.out(f"{self._label}: {fraction:.0%}", highlight=False)
                self._next = time.monotonic() + _LINE_SECONDS
                return
            self._bar = Progress(console=console, transient=True)
            self._task = self._bar.add_task(escape(self._label), total=1.0)
            self._bar.start()
        self._bar.update(self._task, completed=fraction)

    def close(self) -> None:
        """Take the bar off the screen."""
        if self._bar is not None:
            self._bar.stop()
