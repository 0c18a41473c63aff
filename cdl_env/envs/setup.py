"""The set-up of a policy: all that it must be given again to play as it did in training."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..agent import Enrolment
from .interface import Interface
from .suite_interface import SuiteInterface


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What a policy met in an environment. A saved policy stores it.

    Attributes:
        seats: The seats that it played.
        enrolment: How those seats were enrolled with a platform.
        signals: Whether a platform published signals.
        pretraining_periods: The periods that each network learned from, summed over markets and
            seats.
        continuous_seats: The seats that choose any price, although the interface has a grid for
            the others.
    """

    interface: Interface | SuiteInterface
    seats: list[int]
    enrolment: Enrolment
    signals: bool
    pretraining_periods: int
    continuous_seats: Sequence[int] = ()
