"""Detecting prices that are off the schedule, and timing the penalties."""

import numpy as np

from ...support.arrays import Bools, Floats, Ints

# Added to the tolerance, so that a price rounded to float32 is never an offence.
_ROUNDING = 1e-6
_NEVER = np.iinfo(np.int64).max


class Enforcer:
    """Decides who is under penalty. Arrays are ``[markets, firms]``.

    A firm is under penalty in a period in which its price is off the schedule, and for ``duration``
    periods more. After a failed audit it is under penalty until its next report, and for at least
    ``duration`` periods.

    Args:
        enrolled: Which firms have a schedule to keep, ``[firms]``.
        tolerance: How far a price may be from the scheduled one, as a share of that.
        outsiders: Whether a firm that is not enrolled is under penalty throughout.

    Attributes:
        events: Counts so far of ``periods_off_schedule``, ``failed_audits`` and
            ``periods_penalised``.
    """

    def __init__(
        self, markets: int, enrolled: Bools, tolerance: float, duration: int, outsiders: bool
    ) -> None:
        shape = markets, len(enrolled)
        self._enrolled = enrolled
        self._tolerance = tolerance + _ROUNDING
        self._duration = duration
        self._period = 0
        self._until = np.zeros(shape, np.int64)  # the first period that is free again
        self._until[:, ~enrolled] = _NEVER if outsiders else 0
        self._failed = np.zeros(shape, bool)
        self.events: dict[str, Ints] = {
            name: np.zeros(shape, np.int64)
            for name in ("periods_off_schedule", "failed_audits", "periods_penalised")
        }

    @property
    def penalised(self) -> Bools:
        """Who is under penalty in the coming period, whatever it posts."""
        return self._failed | (self._until > self._period)

    def steady_for(self, prices: Floats, scheduled: Floats) -> int:
        """For how many periods these prices can be played before some penalty ends."""
        running = (self._until > self._period) & ~self._failed
        ending = running & ~self._off_schedule(prices, scheduled)
        return int(self._until.min(where=ending, initial=_NEVER)) - self._period

    def check_prices(self, prices: Floats, scheduled: Floats, periods: int) -> Bools:
        """Let at most ``steady_for`` periods pass at these prices, and say who was penalised."""
        off = self._off_schedule(prices, scheduled)
        penalised = off | self.penalised
        self._period += periods
        self._until[off] = self._period + self._duration
        self.events["periods_off_schedule"] += periods * off
        self.events["periods_penalised"] += periods * penalised
        return penalised

    def record_audit(self, failed: Bools) -> None:
        """Start a penalty for each firm whose report ``failed`` the audit of the stage."""
        self._failed = failed
        self._until[failed] = self._period + self._duration
        self.events["failed_audits"] += failed

    def _off_schedule(self, prices: Floats, scheduled: Floats) -> Bools:
        return self._enrolled & (np.abs(prices - scheduled) > self._tolerance * scheduled)
