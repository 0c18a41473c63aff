"""Timing agents."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """A function that gives this thread's CPU seconds since its last call, less Numba's compiling and loading."""
    from numba.core import event

    thread = threading.get_ident()
    last = began = time.thread_time()
    depth = 0

    class Compiling(event.Listener):
        def on_start(self, _: object) -> None:
            nonlocal depth, began
            if threading.get_ident() == thread:
                began, depth = began if depth else time.thread_time(), depth + 1

        def on_end(self, _: object) -> None:
            nonlocal depth, last
            if threading.get_ident() == thread:
                depth -= 1
                last += 0.0 if depth else time.thread_time() - began

    def lap() -> float:
        nonlocal last
        before, last = last, time.thread_time()
        return last - before

    with event.install_listener("numba:compiler_lock", Compiling()):
        yield lap
