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
        """A new platform. The ``known`` attributes go first, as its constructor plans a stage."""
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
        if self.cls is not other.cls or self.options.keys() != other.options.keys():
            return False
        pairs = [(value, other.options[name]) for name, value in self.options.items()]
        return all(ours is theirs or np.array_equal(ours, theirs) for ours, theirs in pairs)


def mechanism_class(mechanism: str | type) -> type[Platform]:
    """The class behind a registered name, ``package.module:Class`` or ``file.py:Class``."""
    if isinstance(mechanism, str):
        if (entry := entry_point(mechanism, "mechanisms")) is not None:
            mechanism = load_entry(entry)
        elif ":" in mechanism:
            mechanism = load_object(mechanism, type)
        else:
            hint = did_you_mean(mechanism, registered("mechanisms"))
            raise InputError(f"unknown mechanism {mechanism!r}. {hint}")
    if not (isinstance(mechanism, type) and issubclass(mechanism, Platform)):
        raise InputError(f"{mechanism!r} must be a subclass of cdl_env.platform.Platform")
    return mechanism


def names_mechanism(value: Any) -> bool:
    """Whether a value is meant as a mechanism: a class, a reference, or a name, even misspelt."""
    try:
        named = Firm.of(value).agent
    except ValueError:
        return False
    if isinstance(named, str):
        similar = get_close_matches(named.lower(), registered("mechanisms"), cutoff=0.8)
        return ":" in named or bool(similar)
    return isinstance(named, type) and issubclass(named, Platform)


def scenario_mechanism(scenario: Scenario) -> Mechanism | None:
    """The mechanism of the scenario's ``[platform]`` table, unless it is ``"none"``."""
    table = scenario.platform
    if table.mechanism == "none":
        return None
    return checked("platform.mechanism", Mechanism.of, table.choice)
