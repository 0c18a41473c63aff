"""Cutting a setting's pairings into jobs, and putting their results together."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...harness.jobs import Arrays, Job
from ...scenario import Scenario
from ...support.arrays import Floats
from .field import Entry
from .play import SCORES, play_pairings

_BATCH_SEATS = 40_000
_FEW_MARKETS = 20


@dataclass(frozen=True)
class Batch:
    """The pairings of some entries in the first seat with some in the other seats, by their numbers in the field."""

    first: list[int]
    others: list[int]

    @property
    def members(self) -> list[int]:
        """The entries, in the order in which ``play_pairings`` lists them."""
        return self.first + self.others

    def job(self, setting: Scenario, field: Sequence[Entry]) -> Job:
        """The batch in one setting, in shards that are within every entry's ``batch_limit``."""
        first, others = ([field[number] for number in side] for side in (self.first, self.others))
        seats = len(first) * len(others) * len(setting.firms)
        size = min(_BATCH_SEATS // seats, _most_rows(first) // len(others), _most_rows(others) // len(first))
        step = 1e-5 * len(self.members) * len(setting.firms) + 1e-7 * seats * setting.markets
        arguments = {"first": first, "others": others}
        return Job(play_pairings, setting, arguments, shard_size=max(size, 1), seconds=step * setting.periods)


def cut_into_batches(entries: Sequence[Entry]) -> list[Batch]:
    """Batches that hold every pairing once.

    Most entries share a seat. An enrolled entry has one to itself, because a platform serves all of a seat's rows. So
    does an entry with a low ``batch_limit``, which would otherwise make everyone's batch narrow.
    """
    enough_rows = len(entries) * _FEW_MARKETS
    alone = [at for at, entry in enumerate(entries) if entry.enrolment != "none" or _most_rows([entry]) < enough_rows]
    sides = [[at] for at in alone] + [[at for at in range(len(entries)) if at not in alone]]

    def pieces(side: list[int], facing: list[int]) -> Iterator[list[int]]:
        size = _most_rows([entries[at] for at in facing])
        return (side[start : start + size] for start in range(0, len(side), size))

    return [
        Batch(*parts)
        for first, others in itertools.product(filter(None, sides), repeat=2)
        for parts in itertools.product(pieces(first, others), pieces(others, first))
    ]


def joined_scores(count: int, batches: Sequence[Batch], results: Sequence[Arrays]) -> Floats:
    """A setting's scores, ``[markets, entries, entries, side, SCORES]``."""
    scores = np.empty((len(results[0]["scores"]) if results else 0, count, count, 2, len(SCORES)))
    for batch, arrays in zip(batches, results, strict=True):
        scores[:, *np.ix_(batch.first, batch.others)] = arrays["scores"]
    return scores


def total(name: str, count: int, batches: Sequence[Batch], results: Sequence[Arrays]) -> Floats:
    """The sum over a setting's batches of one of the counts that ``play_pairings`` returns, ``[entries]``."""
    totals = np.zeros(count)
    for batch, arrays in zip(batches, results, strict=True):
        np.add.at(totals, batch.members, arrays[name].sum(axis=0))
    return totals


def _most_rows(entries: Sequence[Entry]) -> int:
    """The most rows that all of these entries can take."""
    return min(entry.batch_limit or _BATCH_SEATS for entry in entries)
