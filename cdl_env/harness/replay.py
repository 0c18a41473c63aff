"""Playing a small part of some stored work again, to see whether today's code would still give it.

The part is a tenth of a job's markets, spread over all its shards, for the whole horizon: a change may show only
late. If those differ, a whole shard is played as it first was, because rounding may depend on the batch. If that
differs too it is played once more, to tell a change from an agent that never repeats itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Bools
from .jobs import Arrays, Job, Shard
from .shards import Kept

_ONE_IN = 10
_RELATIVE, _ABSOLUTE = 1e-7, 1e-10  # room for another processor's rounding

Play = Callable[[list[Shard]], list[Arrays]]


@dataclass
class Verdict:
    """What playing a job again showed.

    Attributes:
        usable: The stored shards that may be reused.
        markets: How many markets were played.
        changed: The markets of a shard that today's code plays differently, if there is one.
        erratic: Whether the job gives other numbers every time.
    """

    usable: list[Kept] = field(default_factory=list)
    markets: int = 0
    changed: range | None = None
    erratic: bool = False


def replay(stored: Sequence[tuple[Job, list[Kept]]], play: Play) -> list[Verdict]:
    """Check each job's stored shards. The jobs advance together, so that they can play in parallel."""
    samples = [job.shard(_sample(job, kept)) for job, kept in stored]
    verdicts, doubts = [], []
    for (job, kept), sample, arrays in zip(stored, samples, play(samples), strict=True):
        suspect = _suspect(kept, sample.ids, arrays)
        verdicts.append(Verdict([shard for shard in kept if _complete(shard, arrays)], len(sample.ids)))
        if suspect is not None:
            doubts.append((verdicts[-1], suspect, job.shard(suspect.ids)))
    for verdict, suspect, whole in doubts:  # one by one, because the first change ends the run
        (arrays,) = play([whole])
        if not _same(suspect.arrays, arrays):
            verdict.usable, verdict.erratic = [], not _same(arrays, play([whole])[0])
            if not verdict.erratic:
                verdict.changed = suspect.ids
                break
    return verdicts


def _sample(job: Job, kept: list[Kept]) -> Sequence[int]:
    """Markets at even steps from the first stored to the last; or a whole shard, where no row is one market's."""
    ids = np.concatenate([np.arange(shard.ids.start, shard.ids.stop) for shard in kept])
    count = min(max(-(-len(ids) // _ONE_IN), 2), job.width, len(ids))
    if count < 2 or not any(_by_market(kept, name) for name in _numbers(kept[0].arrays)):
        return kept[0].ids
    return ids[np.linspace(0, len(ids) - 1, count).round().astype(int)].tolist()


def _suspect(kept: list[Kept], ids: Sequence[int], arrays: Arrays) -> Kept | None:
    """The first shard that disagrees with the markets that were played again."""
    if list(ids) == list(kept[0].ids):
        return None if _same(kept[0].arrays, arrays) else kept[0]
    markets = np.array(ids)
    for shard in kept:
        rows = (markets >= shard.ids.start) & (markets < shard.ids.stop)
        names = [name for name in arrays if len(arrays[name]) == len(ids) and _by_market([shard], name)]
        before = {name: shard.arrays[name][markets[rows] - shard.ids.start] for name in names}
        if not _same(before, {name: arrays[name][rows] for name in names}):
            return shard
    return None


def _by_market(kept: list[Kept], name: str) -> bool:
    return all(len(shard.arrays.get(name, ())) == len(shard.ids) for shard in kept)


def _complete(shard: Kept, arrays: Arrays) -> bool:
    """Whether a shard has all that the job gives today. One from an earlier release may lack a metric."""
    return all(name in shard.arrays and shard.arrays[name].shape[1:] == now.shape[1:] for name, now in arrays.items())


def _numbers(arrays: Arrays) -> list[str]:
    return [name for name, values in arrays.items() if values.dtype.kind in "biuf" and "seconds" not in name]


def _same(before: Arrays, now: Arrays) -> bool:
    shared = [name for name in _numbers(now) if name in before and before[name].shape == now[name].shape]
    return all(_close(before[name], now[name]).all() for name in shared)


def _close(before: NDArray[np.generic], now: NDArray[np.generic]) -> Bools:
    return np.isclose(before.astype(float), now.astype(float), _RELATIVE, _ABSOLUTE, equal_nan=True)
