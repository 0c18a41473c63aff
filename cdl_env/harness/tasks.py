"""Sending a shard, with the user's code and files, to another process."""

import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from types import ModuleType
from typing import NamedTuple

from .. import __version__
from ..errors import FAULTS, InputError, describe
from ..plugins.files import imported_objects, sent
from ..plugins.loaded import forget_edited
from ..plugins.snapshot import Snapshot, holding, scratch
from ..plugins.sources import by_value, file_of, is_library
from .fingerprint import further_modules
from .jobs import Arrays, Shard


class UnsendableError(Exception):
    """The work holds something that cannot reach another process."""


class Finished(NamedTuple):
    """A shard's arrays, and the ``further_modules`` of the worker that played it."""

    arrays: Arrays
    modules: dict[str, str]


def tasks(
    shards: Iterable[Shard], files: Snapshot, remote: bool
) -> Iterator[tuple[Shard, Callable[[], Finished]]]:
    """Each shard, with a function that runs it in a worker.

    The user's code goes whole, as a worker may lack it.

    Args:
        remote: Whether the workers are a cluster's, which may even have an older copy of a module
            loaded. Then what a scenario names as ``package.module:name`` goes along too.
    """
    modules = [
        name
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and file_of(name)
        and not is_library(name)
        and module.__name__ == name
    ]
    named = imported_objects(files.contents) if remote else {}
    for shard in shards:
        yield shard, partial(_run, _pickled((shard, named), modules), files, __version__)


def _pickled(value: object, modules: list[str]) -> bytes:
    import cloudpickle

    with suppress(Exception), by_value(modules):
        return cloudpickle.dumps(value)
    try:  # a module's own lock or connection need not travel, if the worker can import the module
        return cloudpickle.dumps(value)
    except Exception as error:
        raise UnsendableError(
            f"an agent or one of its options cannot be pickled ({error})"
        ) from error


def _run(work: bytes, files: Snapshot, version: str) -> Finished:
    """A worker's entry point."""
    if version != __version__:
        raise InputError(
            f"scheduler: a worker has cdl-env {__version__}, not {version}. "
            "Install the same version"
        )
    with holding(scratch, _dask_folder()), files.provided():
        if files.sources:
            forget_edited()  # a cluster's worker outlives a study
        try:
            shard, named = pickle.loads(work)
        except FAULTS as error:
            raise UnsendableError(
                f"a worker cannot unpickle an agent or an option ({describe(error)})"
            ) from None
        with holding(sent, named):
            arrays = shard.run(files)
    return Finished(arrays, further_modules(files))


def _dask_folder() -> str | None:
    """On a Dask worker, its own folder, which Dask clears away however the worker ends."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return str(sys.modules["distributed"].get_worker().local_directory)
    return None
