"""How a stored scenario names a class that was given in Python."""

import hashlib
import inspect
import sys


def class_reference(cls: type) -> str:
    """A name for a class given in Python. One with no file, as in a notebook, also gets a hash of its code."""
    name = f"{cls.__module__}:{cls.__qualname__}"
    if getattr(sys.modules.get(cls.__module__), "__file__", None):
        return name
    return f"{name}#{hashlib.sha256(repr(_code_of(cls)).encode()).hexdigest()[:12]}"


def _code_of(thing: object) -> object:
    if inspect.isclass(thing):
        return [(key, _code_of(value)) for key, value in vars(thing).items() if key != "__slotnames__"]
    if inspect.isfunction(thing):
        return _code_of(thing.__code__), _code_of(thing.__defaults__)
    if inspect.iscode(thing):
        return thing.co_code, thing.co_names, _code_of(thing.co_consts)
    if isinstance(thing, tuple | list):
        return [_code_of(item) for item in thing]
    return thing if isinstance(thing, str | int | float) else None
