"""Who deviates, and whose profit says whether that pays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from ...plugins.agents import build_agent, split_mechanism
from ...scenario import Firm, Scenario, load_scenario
from ...support.arrays import Floats


@dataclass(frozen=True)
class Coalition:
    """One seat or several, which all play the same deviation.

    Attributes:
        seats: The seats that deviate.
        owned: Those, and every other product of their owners. Their total profit is the gain.
        rivals: All the rest.
    """

    seats: tuple[int, ...]
    owned: tuple[int, ...]
    rivals: tuple[int, ...]

    @classmethod
    def of(cls, scenario: Scenario, seats: Sequence[int]) -> Self:
        """The coalition of these seats."""
        owners = owners_of(scenario)
        deviating = {owners[seat] for seat in seats}
        return cls(
            seats=tuple(seats),
            owned=tuple(seat for seat, owner in enumerate(owners) if owner in deviating),
            rivals=tuple(seat for seat, owner in enumerate(owners) if owner not in deviating),
        )

    def total(self, values: Floats) -> Floats:
        """The sum over the ``owned`` firms, which lie along the last axis."""
        return values.take(self.owned, axis=-1).sum(axis=-1)


def owners_of(scenario: Scenario) -> list[int]:
    """The number of each seat's owner. Without owners, every firm is its own."""
    owners = scenario.market.owner_numbers
    return list(range(len(scenario.firms)) if owners is None else owners)


def seated(scenario: Scenario, seats: Sequence[int], deviation: Firm) -> Scenario:
    """The scenario with another agent in some seats, described by that agent's label.

    A learner that names no mechanism keeps its seat's, so that it cheats the platform that the
    seat was on.
    """
    learns = build_agent(deviation).enrolment == "learner"
    keeps_mechanism = learns and split_mechanism(deviation)[1] is None
    firms = list(scenario.firms)
    for seat in seats:
        brought = split_mechanism(firms[seat])[1]
        if keeps_mechanism and brought is not None:
            firms[seat] = Firm(deviation.agent, **{"mechanism": brought, **deviation.options})
        else:
            firms[seat] = deviation
    return load_scenario(scenario, firms=firms, description=deviation.display_name)
