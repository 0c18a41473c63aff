"""Cutting a setting's pairings into jobs, and putting their results together."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...harness.jobs import Arrays, Job
from ...scenario import Scenario
from ...support.arrays import Floats
from .field import Entry
from .play import SCORES, Block, play_blocks

_BATCH_SEATS = 40_000
_FEW_MARKETS = 20


@dataclass(frozen=True)
class Batch:
    """Pairings that are played together.

    Attributes:
        members: The numbers in the field of the entries that take part.
        blocks: The pairings, by position among the ``members``.
    """

    members: list[int]
    blocks: list[Block]

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> "Batch":
        """From blocks that number the entries as the field does."""
        members = sorted({number for block in blocks for side in block for number in side})
        place = members.index
        return cls(members, [(list(map(place, first)), list(map(place, others))) for first, others in blocks])

    def job(self, setting: Scenario, field: Sequence[Entry]) -> Job:
        """The batch in one setting, in shards that no entry finds too wide."""
        entries, firms = [field[number] for number in self.members], len(setting.firms)
        played = np.zeros((len(entries),) * 2, int)
        for first, others in self.blocks:
            played[np.ix_(first, others)] = 1
        facing, pairings = np.maximum(played.sum(axis=0), played.sum(axis=1)), int(played.sum())
        size = min(
            _BATCH_SEATS // (pairings * firms), *(_limit([e]) // n for e, n in zip(entries, facing, strict=True))
        )
        step = 1e-5 * len(entries) * firms + 1e-7 * pairings * firms * setting.markets
        arguments = {"entries": entries, "blocks": self.blocks}
        return Job(play_blocks, setting, arguments, shard_size=max(int(size), 1), seconds=step * setting.periods)


def cut(entries: Sequence[Entry]) -> list[Batch]:
    """Every pairing once: a wide batch of all that have an ordinary unenrolled entry, and a batch for each other."""
    roomy = len(entries) * _FEW_MARKETS  # an entry that takes fewer rows would make the whole batch narrow
    narrow = {at for at, entry in enumerate(entries) if _limit([entry]) < roomy}
    apart = narrow | {at for at, entry in enumerate(entries) if entry.enrolment != "none"}
    sides = [[at] for at in sorted(apart)] + [[at for at in range(len(entries)) if at not in apart]]

    def pieces(side: list[int], facing: list[int]) -> Iterator[list[int]]:
        size = _limit([entries[at] for at in facing])
        return (side[start : start + size] for start in range(0, len(side), size))

    wide: list[Block] = []
    others: list[Block] = []
    for first, second in itertools.product(filter(None, sides), repeat=2):
        if narrow.isdisjoint(first + second) and not apart.issuperset(first + second):
            wide.append((first, second))
        else:
            others += itertools.product(pieces(first, second), pieces(second, first))
    return [Batch.of(blocks) for blocks in (wide, *([block] for block in others)) if blocks]


def joined(count: int, batches: Sequence[Batch], results: Sequence[Arrays]) -> Floats:
    """A setting's scores, ``[markets, entries, entries, side, SCORES]``."""
    scores = np.empty((len(results[0]["scores"]) if results else 0, count, count, 2, len(SCORES)))
    for batch, arrays in zip(batches, results, strict=True):
        members = np.array(batch.members)
        for first, others in batch.blocks:
            rows = np.array(first)[:, None]
            scores[:, members[rows], members[others]] = arrays["scores"][:, rows, others]
    return scores


def per_decision(name: str, count: int, batches: Sequence[Batch], results: Sequence[Arrays]) -> Floats:
    """Each entry's ``seconds`` or ``clipped`` prices in a setting, over the number of its decisions."""
    totals = np.zeros((2, count))
    for batch, arrays in zip(batches, results, strict=True):
        totals[:, batch.members] += arrays[name].sum(axis=0), arrays["decisions"].sum(axis=0)
    return totals[0] / np.maximum(totals[1], 1)


def _limit(entries: Sequence[Entry]) -> int:
    """The most rows that all of these entries can take."""
    return min(entry.batch_limit or _BATCH_SEATS for entry in entries)
