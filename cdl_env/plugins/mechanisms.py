"""Finding mechanisms by name, and opening their platforms."""

from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from ..errors import InputError, checked, did_you_mean
from ..platform import Platform
from ..scenario import Firm, Scenario
from ..support.entry_points import registered
from .files import entry_point, load_entry, load_object
from .options import checked_options, own_copy

#: How many arguments of a platform's constructor the engine supplies, before the options.
SUPPLIED = 5


@dataclass(frozen=True, eq=False)
class Mechanism:
    """A class of platform with checked options. ``label`` is how the user named it."""

    cls: type[Platform]
    options: dict[str, Any]
    label: str

    @classmethod
    def of(cls, named: Firm) -> "Mechanism":
        """From a name, a reference or a class, with options."""
        found = mechanism_class(named.agent)
        return cls(found, checked_options(found, named, SUPPLIED), named.without_label().label)

    def open(self, *supplied: Any, **known: Any) -> Platform:
        """A new platform. The ``known`` attributes go in first, because the constructor plans a stage."""
        platform = self.cls.__new__(self.cls)
        vars(platform).update(known)
        self.cls.__init__(platform, *supplied, **own_copy(self.options))
        if not hasattr(platform, "signal"):
            raise ValueError(
                "its constructor must call super().__init__ with its first five arguments"
            )
        return platform

    def same_as(self, other: "Mechanism") -> bool:
        """Whether firms that name these two share a platform."""
        return (
            self.cls is other.cls
            and self.options.keys() == other.options.keys()
            and all(
                v is other.options[k] or np.array_equal(v, other.options[k])
                for k, v in self.options.items()
            )
        )


def mechanism_class(mechanism: str | type) -> type[Platform]:
    """The class behind a registered name, ``package.module:Class`` or ``path/to/file.py:Class``."""
    if isinstance(mechanism, str):
        if (entry := entry_point(mechanism, "mechanisms")) is not None:
            mechanism = load_entry(entry)
        elif ":" in mechanism:
            mechanism = load_object(mechanism, type)
        else:
            raise InputError(
                f"unknown mechanism {mechanism!r}. {did_you_mean(mechanism, registered('mechanisms'))}"
            )
    if not (isinstance(mechanism, type) and issubclass(mechanism, Platform)):
        raise InputError(f"{mechanism!r} must be a subclass of cdl_env.platform.Platform")
    return mechanism


def names_mechanism(value: Any) -> bool:
    """Whether an option's value is meant as a mechanism: a class, a reference, or a name that may be misspelt."""
    try:
        named = Firm.of(value).agent
    except ValueError:
        return False
    if isinstance(named, str):
        return ":" in named or bool(
            get_close_matches(named.lower(), registered("mechanisms"), cutoff=0.8)
        )
    return isinstance(named, type) and issubclass(named, Platform)


def scenario_mechanism(scenario: Scenario) -> Mechanism | None:
    """The mechanism of the scenario's ``[platform]`` table, unless it is ``"none"``."""
    table = scenario.platform
    return (
        None
        if table.mechanism == "none"
        else checked("platform.mechanism", Mechanism.of, table.choice)
    )
