"""Which of a folder's stored work a study may use, and what it then tells the user."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from .folder import START_AGAIN
from .jobs import Job
from .replay import Play, replay
from .shards import Kept


class Reuse:
    """Checks stored shards before they are used, and keeps count.

    Every line-up is played again if it has any code of the user's, or if other software stored it. The others
    can differ only where cdl-env has been patched in memory, so each of their agents, mechanisms and demand
    curves is played again once.

    Args:
        is_users: Whether any of the user's code takes part in a job.
    """

    def __init__(self, out: Path, is_users: Callable[[Job], bool]) -> None:
        self._out, self._is_users = out, is_users
        self._covered: set[tuple[object, ...]] = set()
        self._reused = self._total = 0.0
        self._replayed = 0
        self._erratic: dict[str, None] = {}
        self._other: tuple[str, float] | None = None

    def checked(self, jobs: Mapping[str, Job], stored: Mapping[str, list[Kept]], play: Play) -> dict[str, list[Kept]]:
        """The shards of each job that may be reused. Refuses the folder if today's code gives other numbers."""
        usable = dict(stored)
        cheapest_first = sorted(filter(stored.get, jobs), key=lambda key: jobs[key].shard(jobs[key].ids).seconds)
        keys = [key for key in cheapest_first if self._needs_playing(jobs[key], stored[key])]
        verdicts = dict(zip(keys, replay([(jobs[key], stored[key]) for key in keys], play), strict=True))
        for key, verdict in verdicts.items():
            if verdict.changed is not None:
                raise InputError(self._refusal(jobs[key], verdict.changed, stored[key]))
        for key, verdict in verdicts.items():
            usable[key] = verdict.usable
            self._replayed += verdict.markets
            if verdict.erratic:
                self._erratic[_named(jobs[key])] = None
            for shard in set(stored[key]) - set(verdict.usable):
                shard.path.unlink(missing_ok=True)
        for key, job in jobs.items():
            self._total += job.shard(job.ids).seconds
            self._reused += sum(job.shard(shard.ids).seconds for shard in usable[key])
        return usable

    def count_other(self, work: str, share: float) -> None:
        """Count stored work that is not made of shards, in place of those, which then only vouch for it."""
        self._other = work, share

    def summary(self) -> dict[str, Any] | None:
        """The share of the work that was reused, with a sentence that says so; ``None`` if none was."""
        work, share = self._other or ("the work", self._reused / (self._total or 1.0))
        if not share:
            return None
        amount = "all" if share > 1 - 1e-9 else f"{min(max(share, 0.01), 0.99):.0%}"
        check = (
            f"{self._replayed:,} of the stored markets {'was' if self._replayed == 1 else 'were'} played again, "
            "with the same numbers"
            if self._reused
            else "Nothing of it could be checked by playing it again"
        )
        note = f"Reused {amount} of {work} from an earlier run. {check}. To reuse nothing, pass --fresh (fresh=True)."
        return {"share": round(share, 6), "note": note}

    def doubts(self) -> list[str]:
        """Why stored markets were played anew, where the user can mend the cause."""
        if not self._erratic:
            return []
        return [
            f"{next(iter(self._erratic))} gave other numbers each time that the same markets were played, so stored "
            "markets could not be checked and were played anew. To make it repeat, take all randomness from "
            "seat.random or observation.random, and keep no state outside the agent."
        ]

    def _needs_playing(self, job: Job, kept: list[Kept]) -> bool:
        scenario = job.scenario
        names = scenario.market.demand, scenario.platform.mechanism, *(firm.name for firm in job.firms())
        parts = {(job.function, name) for name in names}
        new = not parts <= self._covered
        self._covered |= parts
        return new or not all(shard.familiar for shard in kept) or self._is_users(job)

    def _refusal(self, job: Job, markets: range, kept: list[Kept]) -> str:
        cause = "Code or data that an agent, mechanism or demand curve uses has changed"
        if not all(shard.familiar for shard in kept):
            cause = "The stored ones come from another version of cdl-env or of its libraries, or your code has changed"
        return (
            f"out: {self._out} holds a different study: {_named(job)} no longer gives the stored numbers in markets "
            f"{markets.start} to {markets.stop - 1}. {cause}. {START_AGAIN}"
        )


def _named(job: Job) -> str:
    names = list(dict.fromkeys(firm.name for firm in job.firms()))
    return f"the line-up of {', '.join(names[:6])}{', …' if names[6:] else ''}"
