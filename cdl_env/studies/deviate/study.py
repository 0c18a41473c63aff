"""The deviation study: what one firm gains by leaving its agent, and what would stop it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ...diagnostics.markets import market_warnings
from ...diagnostics.play import play_warnings
from ...diagnostics.scores import null_reasons
from ...errors import InputError, checked
from ...harness.calls import decisions_in
from ...harness.jobs import Arrays, Job
from ...harness.results import table
from ...harness.statistics import Estimate
from ...harness.study import Study
from ...platform import RobustPlatform
from ...plugins.agents import build_agent
from ...plugins.mechanisms import Mechanism
from ...report.results import Results, record
from ...scenario import Firm, Scenario, load_scenario
from ...scenario.agent_lists import AgentLike, listed_agents
from ...scenario.market_checks import seat_of
from ...scenario.schema import MIN_VISIBILITY, Enforcement, plain
from ...scenario.values import number, one_of, whole_number
from .catalogue import Family, catalogue, families_of, mechanism_of
from .effects import effect_tables, effects, levels, play
from .leader import lead
from .page import build
from .search import (
    MOST_PENALTY_TRIALS,
    MOST_TRIALS,
    Penalty,
    penalty_value,
    round_up,
    search,
    smallest_penalty,
)
from .trials import relative_change, score, seated, sweep

#: The largest fee tried, in multiples of the firm's profit per period.
MOST_FEE = 100
#: The most markets for a search. Under a robust mechanism each costs more, and gains vary less among them.
MOST_SEARCH_MARKETS, MOST_ROBUST_MARKETS = 200, 16
#: What a penalty search assumes where the scenario has no enforcement: every kind of deviation can be reached.
DEFAULT_RULES: Mapping[str, Any] = {"audit": True, "outsiders": True}
_MAY_BE_NULL = ("revenue_loss", "regret", "nash_distance", "consumer_surplus_change")


@dataclass(frozen=True)
class Deviation:
    """One deviation's paired changes, as shares of the values without it. The manual defines each."""

    agent: str
    gain: Estimate
    rival_gain: Estimate
    price_change: Estimate
    rival_price_change: Estimate
    late_nash_distance_change: Estimate
    #: ``None`` in results that were stored without it.
    customer_gain: Estimate | None = None


class DeviationResult(Results):
    """The results of ``cdl deviate``. Its tables are ``markets``, ``over_time`` and ``sizes``."""

    @cached_property
    def deviations(self) -> list[Deviation]:
        """In the order given; after a search, each family's best, with the search's pick first."""
        return [record(Deviation, entry) for entry in self.summary["deviations"]]

    _page = build


def deviate_study(
    study: Study,
    scenario: Scenario,
    firm: int | str,
    to: Any,
    find_penalty: Penalty | None,
    min_gain: float,
) -> DeviationResult:
    """Score the deviations ``to`` of one seat, or without any the best that a search finds."""
    seat, min_gain = checked("firm", _seat, scenario, firm), checked("min_gain", number, min_gain)
    given = [
        checked("to", _deviation, agent) for agent in (() if to is None else listed_agents(to))
    ]
    penalty = (
        None
        if find_penalty is None
        else checked("find_penalty", one_of("fee", "visibility"), find_penalty)
    )
    if min_gain < 0:
        raise InputError("min_gain: cannot be negative. Give a share of profit, such as 0.001")
    if penalty is not None and scenario.platform.mechanism == "none":
        raise InputError(
            'find_penalty: there is no platform to impose one. Choose a mechanism, such as "cdl"'
        )
    settings = {"firm": seat, "to": plain(given), "find_penalty": penalty, "min_gain": min_gain}
    families = families_of(given, study.identities) if given else catalogue(scenario, seat)
    each = 1 + (0 if penalty is None else MOST_PENALTY_TRIALS)
    plays = 1 + len(given) * each + len(families) * (MOST_TRIALS + (0 if given else each))
    decisions = decisions_in(scenario, plays) + [
        (agent, scenario.markets * scenario.periods * each) for agent in given
    ]
    study.begin(
        "deviate",
        {"scenario": scenario.to_dict(), **settings},
        [scenario],
        given,
        decisions=decisions,
    )

    # The scored markets are the scenario's own, so a search picks on those that follow them.
    count, rules, mechanism = (
        scenario.markets,
        scenario.platform.enforcement,
        mechanism_of(scenario, seat),
    )
    if given:
        jobs = [
            Job(sweep, scenario, {"seat": seat, "family": family, "sizes": family.sizes})
            for family in families
        ]
        curves, deviations, searched = study.map(jobs, "Trying deviations"), given, None
    else:
        robust = mechanism is not None and issubclass(Mechanism.of(mechanism).cls, RobustPlatform)
        others = range(
            count, count + min(count, MOST_ROBUST_MARKETS if robust else MOST_SEARCH_MARKETS)
        )
        curves = study.map(
            [_whole(search, scenario, others, seat=seat, family=each) for each in families],
            "Searching",
        )
        ranked = sorted(zip(families, curves, strict=True), key=lambda pair: -_best(pair[1])[0])
        families, curves = [family for family, _ in ranked], [curve for _, curve in ranked]
        deviations = [family.member(_best(curve)[1]) for family, curve in ranked]
        (profits,) = study.map([Job(lead, scenario, {"seat": seat})], "Solving the leader's game")
        searched = {
            "tried": sum(curve["sizes"].size for curve in curves),
            "first_market": count,
            "markets": len(others),
            "stackelberg_gain": relative_change(profits["nash"], profits["leader"]).to_dict(),
        }

    lineups = [scenario.firms[seat], *deviations]
    labels = study.identities.labels((agent.display_name, agent) for agent in lineups)
    played = study.map(
        [Job(play, seated(scenario, seat, agent), {"seat": seat}) for agent in lineups], "Scoring"
    )
    entries = [
        _described(agent, labels[index + 1], None if given else families[index].name)
        | effects(played[0], played[index + 1], seat)
        for index, agent in enumerate(deviations)
    ]

    penalties = None
    if penalty is not None:
        singles = [
            Family(name, one.agent, options=one.options)
            for name, one in zip(labels[1:], given, strict=False)
        ]
        profit = abs(float(played[0]["profit"][:, seat].mean())) or 1.0
        top = min(round_up(MOST_FEE * profit), 1e15) if penalty == "fee" else 1 - MIN_VISIBILITY
        penalties = _smallest_penalties(
            study, scenario, seat, singles or families, penalty, top, min_gain
        )

    warnings = market_warnings(scenario) + play_warnings(scenario, played[0])
    if entries[0]["gain"]["mean"] is None:
        warnings.append(
            f"Firm {seat} makes no profit as written, so relative gains are undefined: see profit_change."
        )
    null = [name for name in _MAY_BE_NULL if np.isnan(played[0][name]).any()]
    summary = {
        "scenario": scenario.name,
        "markets": count,
        "periods": scenario.periods,
        "seed": scenario.seed,
        "firm": seat,
        "firm_name": scenario.names and scenario.names[seat],
        "mechanism": (mechanism or Firm("none")).name,
        "enforcement": rules and rules.model_dump(),
        "deviations": entries,
        "baseline": _described(lineups[0], labels[0]) | levels(played[0]),
        "search": searched
        and searched | {"best": entries[0]["agent"], "exploitability": entries[0]["gain"]},
        "penalty": penalties,
        "null_reasons": null_reasons(scenario, null, bool(np.isnan(played[0]["nash_price"]).any())),
        "warnings": warnings,
    }
    tables = effect_tables(scenario, labels, played) | {"sizes": _sizes(families, curves)}
    return DeviationResult.of(study.finish(summary, tables))


def _described(firm: Firm, label: str, family: str | None = None) -> dict[str, Any]:
    agent = build_agent(firm)
    return {
        "agent": label,
        "options": plain(firm.options),
        "family": family,
        "clairvoyant": agent.clairvoyant,
        "pretraining_periods": agent.pretraining_periods,
    }


def _whole(
    function: Callable[..., Arrays], scenario: Scenario, markets: range, **arguments: Any
) -> Job:
    """A search as one job. It decides by means over its markets, so it cannot be cut into shards."""
    seconds = MOST_TRIALS * sum(
        shard.seconds for shard in Job(function, scenario, markets=markets).shards()
    )
    return Job(function, scenario, arguments, markets, len(markets), seconds)


def _best(curve: Arrays) -> tuple[float, float]:
    """The highest score, and the first size that has it."""
    scores = [score(curve["before"], after) for after in curve["after"].T]
    return max(scores), float(curve["sizes"][0, np.argmax(scores)])


def _smallest_penalties(
    study: Study,
    scenario: Scenario,
    seat: int,
    families: list[Family],
    kind: Penalty,
    top: float,
    min_gain: float,
) -> dict[str, Any]:
    """The smallest penalty for each family on the scored markets, checked on as many others."""
    count, rules = scenario.markets, scenario.platform.enforcement or Enforcement(**DEFAULT_RULES)
    scenario, asked = (
        load_scenario(scenario, enforcement=rules),
        {"penalty": kind, "top": top, "min_gain": min_gain},
    )
    jobs = [
        _whole(smallest_penalty, scenario, range(count), seat=seat, family=each, **asked)
        for each in families
    ]
    ranked = []
    for family, found in zip(families, study.map(jobs, "Raising the penalty"), strict=True):
        level, size = found["level"].item(), found["sizes"].item()
        here, there = np.split(np.stack([found["before"], found["after"][:, 0]]), 2, axis=1)
        row = {
            "family": family.name,
            "agent": family.member(size).display_name,
            "smallest": penalty_value(kind, level) if level <= top else None,
            "gain": relative_change(*here).to_dict(),
            "gain_on_other_markets": relative_change(*there).to_dict(),
        }
        ranked.append((level, score(*here) if level > top else 0.0, row))
    rows = [row for *_, row in sorted(ranked, key=lambda entry: entry[:2], reverse=True)]
    return {
        "kind": kind,
        "enough": rows[0]["smallest"] is not None,
        "smallest": rows[0]["smallest"],
        "harshest_tried": penalty_value(kind, top),
        "min_gain": min_gain,
        "enforcement": rules.model_dump(exclude={str(kind)}),
        "deviations": rows,
    }


def _sizes(families: list[Family], curves: list[Arrays]) -> pa.Table:
    names, points = [], []
    for family, curve in zip(families, curves, strict=True):
        for column in np.argsort(curve["sizes"][0]) if family.option else ():
            gain = relative_change(curve["before"], curve["after"][:, column])
            names.append((family.name, family.option))
            points.append((curve["sizes"][0, column], gain.mean, *gain.ci95))
    columns = *np.array(names, str).reshape(-1, 2).T, *np.array(points, float).reshape(-1, 4).T
    return table(
        dict(
            zip(("family", "option", "size", "gain", "ci95_low", "ci95_high"), columns, strict=True)
        )
    )


def _seat(scenario: Scenario, firm: int | str) -> int:
    if isinstance(firm, str) and not firm.strip().lstrip("+-").isdecimal():
        return seat_of(firm.strip(), len(scenario.firms), scenario.names)
    return whole_number(firm, 0, len(scenario.firms) - 1)


def _deviation(agent: AgentLike) -> Firm:
    firm = Firm.of(agent)
    build_agent(firm)
    return firm
