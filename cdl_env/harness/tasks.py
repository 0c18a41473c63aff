"""Sending a shard, with the user's code and files, to another process."""

import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import redirect_stdout
from functools import partial

from .. import __version__
from ..errors import FAULTS, InputError, describe
from ..plugins.files import imported_objects, sent
from ..plugins.snapshot import Snapshot, holding
from ..plugins.sources import by_value, file_of, is_library
from .jobs import Arrays, Shard


class UnsendableError(Exception):
    """The work holds something that cannot reach another process."""


def tasks(
    shards: Iterable[Shard], files: Snapshot, remote: bool
) -> Iterator[tuple[Shard, Callable[[], Arrays]]]:
    """Each shard, with a function that runs it in a worker. The user's code goes whole, as a worker may lack it.

    Args:
        remote: Whether the workers are a cluster's, which may even have an older copy of a module loaded. Then
            what a scenario names as ``package.module:name`` goes along too.
    """
    modules = [
        name
        for name, module in list(sys.modules.items())
        if type(module) is type(sys)
        and file_of(name)
        and not is_library(name)
        and module.__name__ == name
    ]
    named = imported_objects(files.contents) if remote else {}
    return (
        (shard, partial(_run, _pickled((shard, named), modules), files, __version__))
        for shard in shards
    )


def _pickled(value: object, modules: list[str]) -> bytes:
    import cloudpickle

    try:
        with by_value(modules):
            return cloudpickle.dumps(value)
    except Exception:
        try:  # a module's own lock or connection need not travel, if the worker can import the module
            return cloudpickle.dumps(value)
        except Exception as error:
            raise UnsendableError(
                f"an agent or one of its options cannot be pickled ({error})"
            ) from error


def _run(work: bytes, files: Snapshot, version: str) -> Arrays:
    """A worker's entry point. What agents print goes to standard error, to keep ``--json`` clean."""
    if version != __version__:
        raise InputError(
            f"scheduler: a worker has cdl-env {__version__}, not {version}. Install the same version"
        )
    with redirect_stdout(sys.stderr), files.provided():
        try:
            shard, named = pickle.loads(work)
        except FAULTS as error:
            raise UnsendableError(
                f"a worker cannot unpickle an agent or an option ({describe(error)})"
            ) from None
        with holding(sent, named):
            return shard.run(files)
