"""The state file: a saved ``Pricer``, whose notes say how its history came from the log."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from ...errors import InputError
from ...live.pricer import Pricer
from .history import LoggedPeriod
from .roles import Roles

_NOTE = "log"


@dataclass(frozen=True)
class State:
    """What one call of ``cdl next`` leaves for the next.

    Attributes:
        settings: The pricer's arguments.
        flags: The command's options that say how to read the log.
        notes: Whatever else the user has put in the pricer's notes.
    """

    settings: dict[str, Any]
    flags: dict[str, Any]
    roles: Roles
    periods: list[LoggedPeriod]
    notes: dict[str, Any]

    @classmethod
    def load(cls, path: Path) -> Self:
        """Open a state file."""
        pricer = Pricer.load(path)
        notes = dict(pricer.notes)
        history = pricer.history
        try:
            note = notes.pop(_NOTE)
            periods = [
                LoggedPeriod(
                    key=tuple(place["key"]),
                    name=place["name"],
                    price=entry["price"],
                    sales=entry["sales"],
                    rival_prices=entry.get("rival_prices", []),
                    features=entry.get("features", {}),
                )
                for place, entry in zip(note["periods"], history, strict=True)
            ]
            return cls(pricer.settings, dict(note["flags"]), Roles(**note["roles"]), periods, notes)
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f"state: {path} has a history that cdl next did not write, so it cannot be matched "
                "with a log. Go on with cdl_env.Pricer, or give a new --state"
            ) from None

    def pricer(self) -> Pricer:
        """Return a pricer that has been through these periods. Saving it saves this state."""
        pricer = Pricer(**self.settings)
        for period in self.periods:
            pricer.record(**period.arguments())
        places = [{"key": period.key, "name": period.name} for period in self.periods]
        note = {"flags": self.flags, "roles": asdict(self.roles), "periods": places}
        pricer.notes = self.notes | {_NOTE: note}
        return pricer
