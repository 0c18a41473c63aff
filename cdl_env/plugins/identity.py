"""Telling agents apart. Names cannot do that: the classes from one factory share theirs, and so do two networks."""

import dataclasses
import hashlib
import os
from collections.abc import Iterable
from types import FunctionType
from typing import Any

import numpy as np
from pydantic import BaseModel

from ..scenario import Firm
from ..support.text import numbered
from .sources import is_ours


class Identities:
    """Gives two things the same identity only if they are surely interchangeable.

    Plain data counts by its value and order. So do cdl-env's own records, such as a ``Firm`` or a ``Scenario``.
    Any other object, such as a user's class, function or network, is the same only as itself.

    Attributes:
        objects: The other objects that it has met, by ``id``. An identity that involves one holds in this run only.
    """

    def __init__(self) -> None:
        self.objects: dict[int, object] = {}

    def of(self, thing: object) -> str:
        """The identity of anything."""
        return hashlib.sha256(ascii(self._value(thing)).encode()).hexdigest()

    def labels(self, labelled: Iterable[tuple[str, object]]) -> list[str]:
        """The labels of some things, with ``#2``, ``#3``, … after those that a different thing has taken."""
        pairs = [(label, self.of(thing)) for label, thing in labelled]
        distinct = list(dict.fromkeys(pairs))
        names = numbered(label for label, _ in distinct)
        return [names[distinct.index(pair)] for pair in pairs]

    def _value(self, thing: Any) -> object:
        kind = type(thing)
        if thing is None or kind in (bool, int, float, complex, str, bytes, range):
            return thing
        if isinstance(thing, np.generic | os.PathLike):
            return thing.item() if isinstance(thing, np.generic) else os.fspath(thing)
        if kind in (list, tuple, dict):
            return [kind.__name__, *map(self._value, thing.items() if kind is dict else thing)]
        if kind is np.ndarray and not thing.dtype.hasobject:
            return [
                "array",
                str(thing.dtype),
                thing.shape,
                hashlib.sha256(thing.tobytes()).hexdigest(),
            ]
        if (
            isinstance(thing, type | FunctionType)
            and is_ours(thing.__module__)
            and "<" not in thing.__qualname__
        ):
            return ["code", thing.__module__, thing.__qualname__]
        if (
            kind is Firm and isinstance(thing.agent, str) and ":" not in thing.agent
        ):  # its options have no order
            return ["firm", thing.agent, self._value(sorted(thing.options.items()))]
        if is_ours(kind.__module__) and isinstance(thing, BaseModel):
            return [kind.__name__, self._value(dict(thing))]
        if is_ours(kind.__module__) and dataclasses.is_dataclass(kind):
            return [
                kind.__name__,
                *(self._value(getattr(thing, field.name)) for field in dataclasses.fields(kind)),
            ]
        self.objects[id(thing)] = thing
        return ["object", list(self.objects).index(id(thing))]
