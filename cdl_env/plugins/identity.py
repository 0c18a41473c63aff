"""The one identity of an agent, a mechanism, a demand curve, or anything in their options.

Names cannot serve: classes from one factory share theirs, and so do networks of one shape. An identity is a hash of

- data, by value, whatever its address or its ``repr``;
- the user's own classes and functions, by their code, and libraries' by name;
- what that code refers to from outside: other code, arrays, models, and the constants that no file records.

The rest (a log that an agent appends to, an open connection) may differ between runs of one study, so it counts
only as the first, second, … such object met. Two things with one identity are therefore interchangeable within a
study. Between runs an identity can miss a change, which is why stored work is also played again.
"""

import copyreg
import dis
import hashlib
import inspect
import os
import sys
from collections import ChainMap
from collections.abc import Iterable, Iterator, MutableMapping
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

from .sources import file_of, is_library, module_files

_CONSTANTS = (type(None), bool, int, float, complex, str)
# What Python and its libraries note in a class as it is used.
_BOOKKEEPING = {"_abc_impl", "__annotate_func__"}


class Identities:
    """Gives identities that can be compared with each other, and with those of another run that asks in this order."""

    def __init__(self) -> None:
        # Each holds its objects, so that no other can take their addresses.
        self._pinned: dict[int, tuple[str, object]] = {}
        self._known: MutableMapping[int, tuple[str, object]] = {}
        self._met: dict[int, tuple[int, object]] = {}
        self._modules: dict[str, None] = {}

    def of(self, thing: object, pin: bool = False) -> str:
        """The identity of anything. With ``pin``, it and its parts keep theirs, even if play changes their state."""
        self._known = self._pinned if pin else ChainMap({}, self._pinned)
        return _hash(self._value(thing))

    def files(self) -> list[Path]:
        """The source files of the user's code that has been met. A script's code counts without the script."""
        return [file for module in self._modules if module != "__main__" for file in module_files(module)]

    def labels(self, labelled: Iterable[tuple[str, object]]) -> list[str]:
        """The labels of some things, with ``#2``, ``#3``, … after those that a different thing has taken."""
        taken: dict[str, dict[str, int]] = {}
        labels = []
        for label, thing in labelled:
            namesakes = taken.setdefault(label, {})
            number = namesakes.setdefault(self.of(thing), len(namesakes) + 1)
            labels.append(label if number == 1 else f"{label} #{number}")
        return labels

    def _value(self, thing: Any) -> str:
        if type(thing) in _CONSTANTS:
            return repr(thing)
        if id(thing) not in self._known:
            self._known[id(thing)] = f"cycle {type(thing).__name__}", thing
            try:
                parts = self._parts(thing)
            except Exception:  # it cannot be taken apart, or is nested too deep
                parts = [self._unread(thing), self._value(getattr(thing, "__dict__", None))]
            self._known[id(thing)] = parts if isinstance(parts, str) else _hash(repr(parts)), thing
        return self._known[id(thing)][0]

    def _parts(self, thing: Any) -> str | list[Any]:
        kind = type(thing)
        if kind in (list, tuple):
            return ["list", *map(self._value, thing)]
        if kind is dict:
            return ["table", *sorted((self._value(key), self._value(item)) for key, item in thing.items())]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self._value, thing))]
        if kind in (bytes, bytearray):
            return ["bytes", hashlib.sha256(thing).hexdigest()]
        if isinstance(thing, np.number | np.bool_ | np.str_) and type(thing.item()) in _CONSTANTS:
            return repr(thing.item())
        if isinstance(thing, os.PathLike):
            return repr(os.fspath(thing))
        if kind is np.ndarray:
            content = self._value(thing.tolist()) if thing.dtype.hasobject else _hash(thing.tobytes())
            return ["array", str(thing.dtype), thing.shape, content]
        if "torch" in sys.modules and isinstance(thing, sys.modules["torch"].Tensor):  # its pickle has its address
            values = (thing.float() if thing.itemsize < 4 else thing).numpy(force=True)
            return ["tensor", str(thing.dtype), values.shape, _hash(values.tobytes())]
        if "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module):
            return self._network(thing)
        if isinstance(thing, BaseModel):  # its pickle also says which defaults were spelled out
            return [self._value(kind), self._value([vars(thing), thing.model_extra, thing.__pydantic_private__])]
        return self._code(thing) or self._state(thing)

    def _code(self, thing: Any) -> list[Any] | None:
        if isinstance(thing, type):
            return self._class(thing)
        if isinstance(thing, FunctionType):
            return self._function(thing)
        if isinstance(thing, CodeType):
            return [thing.co_code, thing.co_names, thing.co_varnames, self._value(thing.co_consts)]
        if isinstance(thing, ModuleType):
            self._own(thing.__name__)
            return ["module", thing.__name__]
        if isinstance(thing, MethodType):
            return ["method", self._value([thing.__func__, thing.__self__])]
        if isinstance(thing, property):
            return ["property", self._value([thing.fget, thing.fset])]
        if isinstance(thing, staticmethod | classmethod):
            return [type(thing).__name__, self._value(thing.__func__)]
        if (inner := _wrapped(thing)) is not None:
            return [type(thing).__name__, self._value(inner)]
        return None

    def _network(self, network: Any) -> list[Any]:
        """Without what merely using it changes: its mode, and attached objects such as its last distribution."""
        own = {
            name: self._value(value) if isinstance(value, dict | list | set) else self._referred(value, constant=True)
            for name, value in vars(network).items()
            if name != "training"
        }
        return [self._value(type(network)), own, self._value(dict(network.state_dict()))]

    def _state(self, thing: Any) -> list[Any]:
        """What pickling would store."""
        reducer: Any = copyreg.dispatch_table.get(type(thing))
        reduced = reducer(thing) if reducer else thing.__reduce_ex__(4)
        if isinstance(reduced, str):
            return ["global", getattr(thing, "__module__", None), reduced]
        parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
        return [self._value(type(thing)), self._value(parts)]

    def _class(self, cls: type) -> list[Any]:
        named = _is_importable(cls)
        if not self._own(cls.__module__) and (named or not any(map(inspect.isfunction, vars(cls).values()))):
            return ["class", cls.__module__, cls.__qualname__]
        in_file = named and file_of(cls.__module__) is not None
        members = {
            name: self._referred(value, constant=not in_file)
            for name, value in vars(cls).items()
            if name not in _BOOKKEEPING and (_is_code(value) or not name.startswith("__"))
        }
        return ["class", cls.__module__, cls.__qualname__, self._value(cls.__bases__), members]

    def _function(self, function: FunctionType) -> list[Any]:
        module, code = str(function.__globals__.get("__name__")), function.__code__
        own = self._own(module)
        if not own and _is_importable(function) and is_library(function.__module__):
            return ["function", function.__module__, function.__qualname__]
        read, written = _outer_names(code)
        outer: dict[str, str | None] = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            outer[name] = self._unread(cell) if name in written else self._referred(cell.cell_contents, constant=True)
        for name in read if own else ():
            if name in function.__globals__ and name not in written:
                outer[name] = self._referred(function.__globals__[name], constant=file_of(module) is None)
        defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
        namespace = self._unread(function.__globals__) if own and not _is_current(function) else module
        return ["function", namespace, self._value(code), [self._referred(each, True) for each in defaults], outer]

    def _referred(self, value: object, constant: bool) -> str | None:
        """What counts of a value that code refers to. ``constant`` is whether a number or a text does."""
        if type(value) in _CONSTANTS or isinstance(value, bytes | os.PathLike | np.generic):
            return self._value(value) if constant else None
        if type(value) is tuple:
            return repr([self._referred(item, constant) for item in value])
        if _is_code(value) or hasattr(type(value), "__array__"):
            return self._value(value)
        if hasattr(type(value), "predict"):  # a model's networks and arrays, but not when and where it was trained
            parts = getattr(value, "__dict__", {}).values()
            return self._unread(value) + self._value([part for part in parts if _has_weights(part)])
        return self._unread(value)

    def _unread(self, thing: object) -> str:
        number, _ = self._met.setdefault(id(thing), (len(self._met), thing))
        return f"{self._value(type(thing))} number {number}"

    def _own(self, module: str) -> bool:
        """Whether a module is the user's, noting it if so."""
        if own := not is_library(module):
            self._modules[module] = None
        return own


def identity(thing: object) -> str:
    """One thing's identity. To tell several things apart, ask one ``Identities`` for all of theirs."""
    return Identities().of(thing)


def _hash(data: str | bytes) -> str:
    return hashlib.sha256(data.encode(errors="backslashreplace") if isinstance(data, str) else data).hexdigest()


def _wrapped(thing: object) -> object:
    """The function inside one that is compiled or memoised, whose other state is a cache."""
    if isinstance(thing, cached_property):
        return thing.func
    if str(type(thing).__module__).startswith("numba.") or hasattr(type(thing), "cache_info"):
        return getattr(thing, "__wrapped__", None)
    return None


def _is_code(value: object) -> bool:
    return callable(value) or isinstance(value, property | classmethod | ModuleType) or _wrapped(value) is not None


def _has_weights(value: object) -> bool:
    return hasattr(type(value), "__array__") or (callable(value) and hasattr(type(value), "state_dict"))


def _is_importable(thing: Any) -> bool:
    found: Any = sys.modules.get(thing.__module__)
    for name in thing.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is thing


def _is_current(function: FunctionType) -> bool:
    """Whether its globals are those of the module that now has their name."""
    return getattr(sys.modules.get(function.__globals__.get("__name__", "")), "__dict__", None) is function.__globals__


def _outer_names(code: CodeType) -> tuple[list[str], set[str]]:
    """The globals that some code reads, and the outer names to which it assigns."""
    steps = list(dis.get_instructions(code))
    read = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    written = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            more = _outer_names(inner)
            read, written = read + more[0], written | more[1]
    return list(dict.fromkeys(read)), written
