"""Before a match begins: a driver for each seat, and each agent started on what it may know."""

from collections.abc import Mapping, Sequence

from ..agent import Enrolment, OwnerAgent
from ..errors import InputError
from ..plugins.agents import build_seat
from ..scenario import Scenario
from .driver import Driver
from .engine import Columns, Engine


def fill_seats(
    scenario: Scenario, given: Sequence[Driver], open_seats: Mapping[int, Enrolment]
) -> list[Driver]:
    """The ``given`` drivers, and one with a new agent for each seat that is left, in seat order."""
    taken = {driver.firm for driver in given} | set(open_seats)
    drivers = list(given)
    for seat, firm in enumerate(scenario.firms):
        if seat not in taken:
            drivers.append(Driver(build_seat(scenario, seat), seat, label=firm.name))
    return sorted(drivers, key=lambda driver: driver.firm)


def enrolments_of(
    drivers: Sequence[Driver], open_seats: Mapping[int, Enrolment]
) -> list[Enrolment]:
    """Each seat's enrolment. A platform serves all of a seat's markets, so its drivers agree."""
    by_seat = dict(open_seats)
    for driver in drivers:
        enrolment = by_seat.setdefault(driver.firm, driver.agent.enrolment)
        if enrolment != driver.agent.enrolment:
            raise InputError(
                f"firms[{driver.firm}]: agents that share a seat must all enrol with the platform, "
                "or none of them"
            )
    return [by_seat[seat] for seat in sorted(by_seat)]


def start_drivers(
    scenario: Scenario, engine: Engine, drivers: Sequence[Driver]
) -> dict[Driver, Columns]:
    """Start the drivers that will play, and give the column, or the columns, that each prices.

    An ``OwnerAgent`` is named in all its owner's seats, and the first of them plays for the rest.
    """
    started: dict[Driver, Columns] = {}
    for driver in drivers:
        firm = driver.firm
        if driver.agent.enrolment == "learner" and not engine.learners[firm]:
            raise InputError(
                f'platform.mechanism: is "none", but firms[{firm}] ({driver.label}) needs a '
                'platform. Choose a mechanism, such as "cdl", or seat another agent'
            )
        columns: Columns = firm
        if isinstance(driver.agent, OwnerAgent):
            columns = engine.products_of(firm)
            _check_named_in_all(scenario, driver, columns, drivers)
            if firm != columns[0]:
                continue
        driver.start(engine.seat(columns, driver.agent.clairvoyant))
        started[driver] = columns
    return started


def _check_named_in_all(
    scenario: Scenario, driver: Driver, products: list[int], drivers: Sequence[Driver]
) -> None:
    for seat in products:
        alike = any(
            other.firm == seat and type(other.agent) is type(driver.agent) for other in drivers
        )
        same_options = scenario.firms[seat].label == scenario.firms[driver.firm].label
        if not (alike and same_options):
            raise InputError(
                f"firms[{seat}]: has the same owner as firms[{driver.firm}], whose agent "
                f"{driver.label} prices all of an owner's products. Name it, with the same "
                f"options, in each of the seats {products}"
            )
