"""Cutting a suite's pairings into jobs, and putting their results together."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...harness.jobs import Job
from ...harness.study import Study
from ...scenario import Scenario
from ...support.arrays import Floats
from .field import Entrant
from .play import KEPT_SCORES, TOTALS, play_pairings

_BATCH_SEATS = 40_000
_FEW_MARKETS = 20
# Rough costs of a period, in seconds, which only order the jobs and pace the progress bar.
_SECONDS_PER_DRIVER = 1e-5
_SECONDS_PER_SEAT = 1e-7


class Forfeit(NamedTuple):
    """The first setting in which an entrant failed, or None if it never played, and the reason."""

    setting: str | None
    reason: str


def play_field(
    study: Study, settings: Sequence[Scenario], field: Sequence[Entrant]
) -> tuple[list[Floats], Floats, dict[str, Forfeit]]:
    """Play every pairing in every setting.

    Returns:
        scores: For each setting, ``[markets, entrants, entrants, side, KEPT_SCORES]``.
        totals: ``[settings, entrants, TOTALS]``.
        forfeits: The entrants that failed, by their labels.
    """
    work = list(itertools.product(range(len(settings)), _cut_into_batches(field)))
    jobs = [
        _job(settings[at], [field[a] for a in first], [field[b] for b in others])
        for at, (first, others) in work
    ]
    count = len(field)
    scores = [np.empty((each.markets, count, count, 2, len(KEPT_SCORES))) for each in settings]
    totals = np.zeros((len(settings), count, len(TOTALS)))
    forfeits: dict[str, Forfeit] = {}
    for (at, (first, others)), arrays in zip(work, study.map(jobs, "Playing"), strict=True):
        scores[at][np.ix_(range(settings[at].markets), first, others)] = arrays["scores"]
        np.add.at(totals[at], first + others, arrays["totals"].sum(axis=0))
        for label, reason in arrays["faults"].tolist():
            forfeits.setdefault(label, Forfeit(settings[at].name, reason))
    return scores, totals, forfeits


def _cut_into_batches(field: Sequence[Entrant]) -> list[tuple[list[int], list[int]]]:
    """Each batch's entrants, in the first seat and in the others. They hold every pairing once."""
    sharing = [at for at, entrant in enumerate(field) if _can_share(entrant, len(field))]
    sides = [[at] for at in range(len(field)) if at not in sharing]
    if sharing:
        sides.append(sharing)

    def pieces(side: list[int], facing: list[int]) -> list[list[int]]:
        size = _most_rows([field[at] for at in facing])
        return [side[start : start + size] for start in range(0, len(side), size)]

    batches: list[tuple[list[int], list[int]]] = []
    for first, others in itertools.product(sides, repeat=2):
        batches += itertools.product(pieces(first, others), pieces(others, first))
    return batches


def _can_share(entrant: Entrant, field_size: int) -> bool:
    """Whether an entrant can share a seat's rows with others.

    A platform serves all of a seat's rows, a language model's transcript must be of one pairing,
    and a low ``batch_limit`` would make everyone's batch narrow.
    """
    is_narrow = _most_rows([entrant]) < field_size * _FEW_MARKETS
    return entrant.enrolment == "none" and not entrant.remote and not is_narrow


def _job(setting: Scenario, first: Sequence[Entrant], others: Sequence[Entrant]) -> Job:
    """A batch in one setting, in shards that are within every entrant's ``batch_limit``."""
    firms = len(setting.firms)
    seats = len(first) * len(others) * firms
    most_markets = min(
        _BATCH_SEATS // seats,
        _most_rows(first) // len(others),
        _most_rows(others) // len(first),
    )
    drivers = (len(first) + len(others)) * firms
    per_period = _SECONDS_PER_DRIVER * drivers + _SECONDS_PER_SEAT * seats * setting.markets
    return Job(
        play_pairings,
        setting,
        arguments={"first": first, "others": others},
        shard_size=max(most_markets, 1),
        seconds=per_period * setting.periods,
    )


def _most_rows(entrants: Sequence[Entrant]) -> int:
    """The most rows that all of these entrants can take."""
    return min(entrant.batch_limit or _BATCH_SEATS for entrant in entrants)
