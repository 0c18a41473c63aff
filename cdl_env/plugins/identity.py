"""Telling agents apart. Names cannot: the classes from one factory share theirs, for instance."""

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

    Plain data counts by its value and order. So do cdl-env's own records, such as a ``Firm`` or a
    ``Scenario``. Any other object, such as a user's class or network, is the same only as itself.

    Attributes:
        objects: The other objects that it has met, by ``id``. An identity that involves one holds
            in this run only.
    """

    def __init__(self) -> None:
        self.objects: dict[int, object] = {}

    def of(self, thing: object) -> str:
        """The identity of anything."""
        return hashlib.sha256(ascii(self._value(thing)).encode()).hexdigest()

    def labels(self, labelled: Iterable[tuple[str, object]]) -> list[str]:
        """The labels of some things, with ``#2`` and so on after any that another has taken."""
        pairs = [(label, self.of(thing)) for label, thing in labelled]
        distinct = list(dict.fromkeys(pairs))
        names = numbered(label for label, _ in distinct)
        return [names[distinct.index(pair)] for pair in pairs]

    def _value(self, thing: Any) -> object:
        kind = type(thing)
        if thing is None or kind in (bool, int, float, complex, str, bytes, range):
            return thing
        if isinstance(thing, np.generic):
            return thing.item()
        if isinstance(thing, os.PathLike):
            return os.fspath(thing)
        if kind in (list, tuple, dict):
            items = thing.items() if kind is dict else thing
            return [kind.__name__, *map(self._value, items)]
        if kind is np.ndarray and not thing.dtype.hasobject:
            digest = hashlib.sha256(thing.tobytes()).hexdigest()
            return ["array", str(thing.dtype), thing.shape, digest]
        if _is_our_code(thing):
            return ["code", thing.__module__, thing.__qualname__]
        if kind is Firm and isinstance(thing.agent, str) and ":" not in thing.agent:
            options = sorted(thing.options.items())  # their order cannot matter to a registered one
            return ["firm", thing.agent, self._value(options)]
        if is_ours(kind.__module__) and isinstance(thing, BaseModel):
            return [kind.__name__, self._value(dict(thing))]
        if is_ours(kind.__module__) and dataclasses.is_dataclass(kind):
            values = [getattr(thing, field.name) for field in dataclasses.fields(kind)]
            return [kind.__name__, *map(self._value, values)]
        self.objects[id(thing)] = thing
        return ["object", list(self.objects).index(id(thing))]


def _is_our_code(thing: object) -> bool:
    """Whether it is a class or function of cdl-env's, and not one that a function made."""
    if not isinstance(thing, type | FunctionType):
        return False
    return is_ours(thing.__module__) and "<" not in thing.__qualname__
