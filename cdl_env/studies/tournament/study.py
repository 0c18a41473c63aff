"""The tournament: every pairing of a field of agents, over a suite of markets."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ...harness.jobs import Arrays, Job
from ...harness.statistics import Estimate
from ...harness.study import Study
from ...report.page import Page
from ...report.results import Results
from ...scenario import Scenario
from ...scenario.schema import plain
from ...simulation.diagnosis import market_warnings, refuse_barren
from ...simulation.draws import draw_markets
from ...support.arrays import Bools, Ints
from .field import Entry
from .play import SCORES, play_pairings
from .standings import METRICS, Round, standings, tables
from .suites import Suite

_MOST_MARKETS = 10_000
_MOST_MATCHES = 10_000_000  # settings × pairings × markets: each keeps its scores
_BATCH_SEATS = 25_000
_FEW_MARKETS = 20


@dataclass(frozen=True)
class Standing:
    """An agent's line of the leaderboard. ``docs/findings/tournament.md`` defines each value."""

    rank: int
    agent: str
    clairvoyant: bool
    pretraining_periods: int
    relative_profit: Estimate
    revenue_loss: Estimate
    nash_distance: Estimate
    profit_gain: Estimate
    seconds_per_decision: Estimate
    tied_with: list[str]


class TournamentResult(Results):
    """The results of ``cdl tournament``. Its tables are ``leaderboard``, ``pairings`` and ``markets``."""

    @cached_property
    def leaderboard(self) -> list[Standing]:
        """The agents that finished, best first."""

        def read(line: dict[str, Any], name: str, kind: object) -> Any:
            return Estimate.from_dict(line[name]) if kind is Estimate else line[name]

        return [
            Standing(*(read(line, field.name, field.type) for field in fields(Standing)))
            for line in self.summary["leaderboard"]
        ]

    @property
    def forfeits(self) -> dict[str, str]:
        """Why each agent that forfeited did."""
        return {forfeit["agent"]: forfeit["reason"] for forfeit in self.summary["forfeits"]}

    def _page(self) -> Page:
        from .page import build

        return build(self)


def tournament_study(study: Study, suite: Suite, field: Sequence[Entry]) -> TournamentResult:
    """Play every pairing in every setting, and rank the agents that finish."""
    markets, periods = suite.settings[0].markets, suite.settings[0].periods
    most = min(_MOST_MARKETS, _MOST_MATCHES // (len(suite.settings) * len(field) ** 2))
    if markets > most:
        raise InputError(f"markets: with {len(field)} agents in this suite, use at most {most:,}")
    entries = [entry for entry in field if entry.fault is None]
    described = [_described(setting) for setting in suite.settings]
    settings = {"suite": suite.name, "seed": suite.seed, "settings": described, "agents": plain(list(field))}
    study.begin("tournament", settings, suite.settings, [entry.firm for entry in entries])

    jobs = [Job(_yardsticks, setting, shard_size=500, seconds=0.002 * markets) for setting in suite.settings]
    yardsticks = study.map(jobs, "Solving the markets")
    batches = list(_batches(entries))
    jobs = [_job(setting, entries, *batch) for setting in suite.settings for batch in batches]
    outputs = iter(study.map(jobs, "Playing"))
    played = [list(itertools.islice(outputs, len(batches))) for _ in suite.settings]

    forfeits: dict[str, Any] = {entry.label: {"setting": None, "reason": entry.fault} for entry in field if entry.fault}
    for setting, results in zip(suite.settings, played, strict=True):
        for (first, others), arrays in zip(batches, results, strict=True):
            for shard, at in np.argwhere(arrays["faults"] != ""):
                forfeit = {"setting": setting.name, "reason": str(arrays["faults"][shard, at])}
                forfeits.setdefault(entries[(first + others)[at]].label, forfeit)
    finished = np.array([entry.label not in forfeits for entry in entries], bool)
    rounds = [
        _round(setting, yardstick, batches, results, finished)
        for setting, yardstick, results in zip(suite.settings, yardsticks, played, strict=True)
    ]
    entries = list(itertools.compress(entries, finished))
    summary: dict[str, Any] = {"suite": suite.name, "markets": markets, "periods": periods, "seed": suite.seed}
    summary["settings"] = [setting.name for setting in suite.settings]
    summary |= standings(rounds, entries, suite.seed)
    summary["forfeits"] = [{"agent": label} | forfeit for label, forfeit in forfeits.items()]
    summary["warnings"] = _warnings(summary, suite.settings)
    return TournamentResult.of(study.finish(summary, tables(rounds, entries, summary["leaderboard"])))


def _described(setting: Scenario) -> dict[str, Any]:
    described = setting.to_dict() | {"firms": len(setting.firms)}
    return {key: described[key] for key in ("name", "periods", "markets", "seed", "firms", "market")}


def _yardsticks(setting: Scenario, ids: Ints) -> Arrays:
    """Each market's headroom per firm between Nash and joint monopoly."""
    market = draw_markets(setting, ids)
    refuse_barren(market, ids)
    nash = market.profit(market.nash_prices)
    if (nash <= 0).any():
        row, firm = np.argwhere(nash <= 0)[0]
        raise InputError(
            f"suite: firm {firm} earns nothing at the Nash prices of market {ids[row]}, so its profit relative to "
            "Nash is undefined. Raise its alpha, or lower its cost"
        )
    headroom = (market.profit(market.monopoly_prices) - nash).mean(axis=1)
    headroom[headroom <= 1e-7 * nash.mean(axis=1)] = 0.0  # no more than the solvers' own error
    return {"headroom": headroom}


def _batches(entries: Sequence[Entry]) -> Iterator[tuple[list[int], list[int]]]:
    """Groups of pairings that can share an engine run: the entries in the first seat, and those in the others."""
    roomy = len(entries) * _FEW_MARKETS  # an entry that takes fewer rows would make the whole batch narrow
    alone = [at for at, entry in enumerate(entries) if entry.enrolment != "none" or _limit([entry]) < roomy]
    blocks = [[at] for at in alone] + [[at for at in range(len(entries)) if at not in alone]]

    def pieces(block: list[int], facing: list[int]) -> list[list[int]]:
        size = _limit([entries[at] for at in facing])
        return [block[start : start + size] for start in range(0, len(block), size)]

    for first, others in itertools.product(filter(None, blocks), repeat=2):
        yield from itertools.product(pieces(first, others), pieces(others, first))


def _limit(entries: Sequence[Entry]) -> int:
    """The most rows that all of these entries can take."""
    return min(entry.batch_limit or _BATCH_SEATS for entry in entries)


def _job(setting: Scenario, entries: Sequence[Entry], first: list[int], others: list[int]) -> Job:
    sides = {"first": [entries[at] for at in first], "others": [entries[at] for at in others]}
    firms, pairings = len(setting.firms), len(first) * len(others)
    limits = _limit(sides["first"]) // len(others), _limit(sides["others"]) // len(first)
    size = min(_BATCH_SEATS // (pairings * firms), *limits)
    step = 2e-5 * (len(first) + len(others) * (firms - 1)) + 2e-7 * pairings * firms * setting.markets
    return Job(play_pairings, setting, sides, shard_size=max(size, 1), seconds=step * setting.periods)


def _round(
    setting: Scenario,
    yardstick: Arrays,
    batches: Sequence[tuple[list[int], list[int]]],
    results: Sequence[Arrays],
    finished: Bools,
) -> Round:
    count = len(finished)
    scores = np.empty((setting.markets, count, count, 2, len(SCORES)))
    seconds, decisions = np.zeros(count), np.zeros(count)
    for (first, others), arrays in zip(batches, results, strict=True):
        scores[:, np.array(first)[:, None], others] = arrays["scores"]
        np.add.at(seconds, first + others, arrays["seconds"].sum(axis=0))
        np.add.at(decisions, first + others, arrays["decisions"].sum(axis=0))
    kept = np.ascontiguousarray(scores[:, finished][:, :, finished])
    return Round(setting, kept, yardstick["headroom"], (seconds / decisions)[finished])


def _warnings(summary: dict[str, Any], settings: Sequence[Scenario]) -> list[str]:
    warnings = [
        f"{forfeit['agent']} forfeits, and no pairing with it counts: "
        + (f"in {forfeit['setting']}, " if forfeit["setting"] else "")
        + forfeit["reason"]
        for forfeit in summary["forfeits"]
    ]
    if summary["markets"] * len(settings) < _FEW_MARKETS or summary["markets"] == 1:
        warnings.append("There are too few markets for the intervals and ties to be trusted. Use more markets.")
    undefined = Counter(name for line in summary["leaderboard"] for name in METRICS if line[name]["mean"] is None)
    warnings += [
        f"{name} is undefined for {count} of the agents, because what it divides by is not positive in some market."
        for name, count in undefined.items()
    ]
    if len(settings) == 1:  # a user's scenario; the manual says what the named suites break
        warnings += market_warnings(settings[0])
    return warnings
