"""The options of an agent or a mechanism: the named arguments of its constructor."""

import copy
import inspect
import re
import typing
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter, ValidationError

from ..errors import InputError, did_you_mean
from ..scenario import Firm
from ..scenario.values import explained

#: What a stored scenario holds in place of a function or an object.
_OBJECT = re.compile(r"<(function .+|bound method .+|\S+ object)>", re.DOTALL)
_OPTIONS = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)


@cache
def options_of(cls: type, positional: int = 0) -> dict[str, inspect.Parameter]:
    """The constructor's named arguments, after the ``positional`` ones that the engine supplies."""
    options = {}
    for place, parameter in enumerate(inspect.signature(cls).parameters.values()):
        is_named = parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        is_supplied = place < positional and parameter.kind != parameter.KEYWORD_ONLY
        if is_named and not is_supplied:
            options[parameter.name] = parameter
    return options


def takes_any(cls: type) -> bool:
    """Whether the constructor takes options of any name."""
    return any(p.kind == p.VAR_KEYWORD for p in inspect.signature(cls).parameters.values())


def takes_label(cls: type) -> bool:
    """Whether the constructor wants the option ``label``, which otherwise only names the agent.

    A constructor with ``**options`` may pass them on to its base class, so the base class decides.
    """
    for base in cls.__mro__[:-1]:
        if "__init__" in vars(base) and ("label" in options_of(base) or not takes_any(base)):
            return "label" in options_of(base)
    return takes_any(cls)


def own_copy(options: dict[str, Any]) -> dict[str, Any]:
    """Options with containers of their own, so that what an instance writes reaches no other."""
    return options | {
        name: copy.deepcopy(value)
        for name, value in options.items()
        if isinstance(value, list | dict | set | np.ndarray)
    }


def checked_options(cls: type, firm: Firm, positional: int = 0) -> dict[str, Any]:
    """The options that ``firm`` gives, checked against the annotations of the constructor."""
    known = options_of(cls, positional)
    options = {
        name: value for name, value in firm.options.items() if name != "label" or takes_label(cls)
    }
    for name in options:
        if name not in known and not takes_any(cls):
            hint = did_you_mean(name, known) if known else "It takes none."
            raise InputError(f"{firm.name} has no option {name!r}. {hint}")
    for name, parameter in known.items():
        if parameter.default is parameter.empty and name not in firm.options:
            raise InputError(f"{firm.name} needs the option {name}: write {firm.name}:{name}=...")
    for name, value in firm.options.items():
        if isinstance(value, str) and _OBJECT.fullmatch(value):
            raise InputError(
                f"{firm.name}'s option {name} is {value!r:.60}, which only describes a Python "
                "object. Run the study from Python, or define the Firm or the policy in a file and "
                "name it as file.py:name"
            )
    for name in options.keys() & known.keys():
        options[name] = _checked(cls, name, options[name], f"{firm.name}'s option {name}")
    return options


def _checked(cls: type, name: str, value: Any, field: str) -> Any:
    """A value as the option's annotation converts it, or unchanged if pydantic cannot check it."""
    try:
        validator = _validator(cls, name)
        if "'type': 'generator'" not in str(validator.core_schema):
            return validator.validate_python((value,))[0]
        # Pydantic would turn an Iterable into an iterator that only the first instance could read.
        if isinstance(value, Iterator):
            raise InputError(
                f"{field} is an iterator, which only the first instance could read. Give a list"
            )
        return value
    except ValidationError as error:
        reason = str(explained(error)).splitlines()[0]
        part, _, reason = reason.removeprefix("[0]").partition(": ")
        at = f"{name}{part}: " if part else ""
        raise InputError(f"{field} is {value!r:.60}: {at}{reason}") from None
    except InputError:
        raise
    except Exception:  # it has no annotation, or a Protocol, or one for type checkers only
        return value


@cache
def _validator(cls: Any, option: str) -> TypeAdapter[Any]:
    hint = typing.get_type_hints(cls.__init__, include_extras=True)[option]
    # Wrapped in a tuple, because pydantic refuses a config for a bare dataclass or model.
    return TypeAdapter(tuple[hint], config=_OPTIONS)  # type: ignore[valid-type]
