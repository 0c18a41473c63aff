"""Cutting a suite's pairings into jobs, and putting their results together."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ...harness.jobs import Job
from ...harness.study import Study
from ...scenario import Scenario
from ...support.arrays import Floats
from .field import Entry
from .play import SCORES, TOTALS, play_pairings

_BATCH_SEATS = 40_000
_FEW_MARKETS = 20


def play_field(
    study: Study, settings: Sequence[Scenario], entries: Sequence[Entry]
) -> tuple[list[Floats], Floats, dict[str, tuple[str, str]]]:
    """Play every pairing in every setting.

    Returns:
        scores: For each setting, ``[markets, entries, entries, side, SCORES]``.
        totals: ``[settings, entries, TOTALS]``.
        faults: For each entry that failed, by its label, the first setting in which it did and the reason.
    """
    batches, count = _cut_into_batches(entries), len(entries)
    work = list(itertools.product(range(len(settings)), batches))
    jobs = [
        _job(settings[at], *([entries[number] for number in side] for side in batch))
        for at, batch in work
    ]
    scores = [np.empty((setting.markets, count, count, 2, len(SCORES))) for setting in settings]
    totals = np.zeros((len(settings), count, len(TOTALS)))
    faults: dict[str, tuple[str, str]] = {}
    for (at, (first, others)), arrays in zip(work, study.map(jobs, "Playing"), strict=True):
        scores[at][np.ix_(range(len(scores[at])), first, others)] = arrays["scores"]
        np.add.at(totals[at], first + others, arrays["totals"].sum(axis=0))
        for label, reason in arrays["faults"].tolist():
            faults.setdefault(label, (settings[at].name, reason))
    return scores, totals, faults


def _cut_into_batches(entries: Sequence[Entry]) -> list[tuple[list[int], list[int]]]:
    """The entries of each batch, in the first seat and in the others. Together they hold every pairing once.

    Most entries share a seat. An enrolled entry has one to itself, because a platform serves all of a seat's rows. So
    does a language model, whose transcript must be of one pairing, and an entry with a low ``batch_limit``, which would
    otherwise make everyone's batch narrow.
    """
    alone = [
        at
        for at, entry in enumerate(entries)
        if entry.enrolment != "none"
        or entry.remote
        or _most_rows([entry]) < len(entries) * _FEW_MARKETS
    ]
    sides = [[at] for at in alone] + [[at for at in range(len(entries)) if at not in alone]]

    def pieces(side: list[int], facing: list[int]) -> Iterator[list[int]]:
        size = _most_rows([entries[at] for at in facing])
        return (side[start : start + size] for start in range(0, len(side), size))

    return [
        batch
        for first, others in itertools.product(filter(None, sides), repeat=2)
        for batch in itertools.product(pieces(first, others), pieces(others, first))
    ]


def _job(setting: Scenario, first: Sequence[Entry], others: Sequence[Entry]) -> Job:
    """A batch in one setting, in shards that are within every entry's ``batch_limit``."""
    seats = len(first) * len(others) * len(setting.firms)
    size = min(
        _BATCH_SEATS // seats, _most_rows(first) // len(others), _most_rows(others) // len(first)
    )
    step = 1e-5 * (len(first) + len(others)) * len(setting.firms) + 1e-7 * seats * setting.markets
    arguments = {"first": first, "others": others}
    return Job(
        play_pairings, setting, arguments, shard_size=max(size, 1), seconds=step * setting.periods
    )


def _most_rows(entries: Sequence[Entry]) -> int:
    """The most rows that all of these entries can take."""
    return min(entry.batch_limit or _BATCH_SEATS for entry in entries)
