"""Sending a shard, with the user's code and files, to another process."""

import contextlib
import sys
from collections.abc import Mapping

from .. import __version__
from ..errors import FAULTS, InputError, describe
from ..plugins.files import imported_objects, sent
from ..plugins.snapshot import Snapshot
from ..plugins.sources import by_value, file_of, is_library
from .jobs import Arrays


class UnsendableError(Exception):
    """The work holds something that cannot reach another process."""


class TaskSerializer:
    """Pickles work for workers. Code from the user's own modules goes whole, because a worker may lack them.

    Args:
        remote: Whether the workers are a cluster's, which may even have an older copy of a module loaded. Then
            what a scenario names as ``package.module:name`` goes along too.
    """

    def __init__(self, files: Snapshot, remote: bool) -> None:
        self._files = files
        self._modules = [
            name
            for name, module in list(sys.modules.items())
            if type(module) is type(sys) and file_of(name) and not is_library(name) and module.__name__ == name
        ]
        self._named: dict[str, bytes] = {}
        for reference, found in imported_objects().items() if remote else ():
            if file_of(reference.rpartition(":")[0]) in files.contents:
                with contextlib.suppress(UnsendableError):  # the workers may be able to import it
                    self._named[reference] = self._pickled(found)

    @property
    def weight(self) -> int:
        """The bytes that every task carries."""
        return sum(map(len, [*self._files.contents.values(), *self._named.values()]))

    def pack(self, work: object) -> tuple[bytes, Snapshot, dict[str, bytes], str]:
        """The arguments of ``run_packed``."""
        return self._pickled(work), self._files, self._named, __version__

    def _pickled(self, value: object) -> bytes:
        import cloudpickle

        try:
            with by_value(self._modules):
                return cloudpickle.dumps(value)
        except Exception:
            try:  # a module's own lock or connection need not travel, if the worker can import the module
                return cloudpickle.dumps(value)
            except Exception as error:
                raise UnsendableError(f"an agent or one of its options cannot be pickled ({error})") from error


def run_packed(work: bytes, files: Snapshot, named: Mapping[str, bytes], version: str) -> Arrays:
    """A worker's entry point. What agents print goes to standard error, to keep ``--json`` clean."""
    import cloudpickle

    if version != __version__:
        raise InputError(f"scheduler: a worker has cdl-env {__version__}, not {version}. Install the same version")
    with contextlib.redirect_stdout(sys.stderr), files.provided():
        try:
            shard = cloudpickle.loads(work)
            objects = {reference: cloudpickle.loads(data) for reference, data in named.items()}
        except FAULTS as error:
            raise UnsendableError(f"a worker cannot unpickle an agent or an option ({describe(error)})") from None
        token = sent.set(objects)
        try:
            return shard.run(files)
        finally:
            sent.reset(token)
