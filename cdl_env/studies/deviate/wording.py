"""Words that the page of ``cdl deviate`` and its figures share."""

from ...report.page import Entry
from ...support.text import listed

#: The format of a gain.
CHANGE = "+.2%"


def seats_of(summary: Entry) -> list[int]:
    """The seats that deviate."""
    firm = summary["firm"]
    return firm if isinstance(firm, list) else [firm]


def deviators(summary: Entry) -> str:
    """Name them at the start of a sentence: ``Firm 0``, ``Firms 0 and 1`` or ``Acme and Bolt``."""
    if names := summary.get("firm_name"):
        return listed(names) if isinstance(names, list) else names
    seats = [str(seat) for seat in seats_of(summary)]
    return f"{'Firms' if len(seats) > 1 else 'Firm'} {listed(seats)}"


def rules_in_words(rules: Entry) -> str:
    """A table of enforcement, as ``--enforce`` takes it."""
    return ", ".join(f"{key}={str(value).lower()}" for key, value in rules.items())
