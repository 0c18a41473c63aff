"""The deviation study: what one firm gains by leaving its agent, and what would stop it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ...diagnostics.markets import market_warnings
from ...diagnostics.play import play_warnings
from ...diagnostics.scores import null_reasons
from ...errors import InputError
from ...harness.calls import decisions_in
from ...harness.jobs import Job
from ...harness.results import table
from ...harness.statistics import Estimate
from ...harness.study import Study
from ...plugins.agents import build_agent, registered_agents
from ...report.page import Page
from ...report.results import Results
from ...scenario import Firm, Scenario
from ...scenario.agent_lists import AgentLike
from ...scenario.market_checks import seat_of
from ...scenario.schema import Enforcement, plain
from ...scenario.values import number, one_of, whole_number
from .catalogue import Family, catalogue, families_of, mechanism_of
from .effects import effect_tables, effects, levels, play
from .leader import lead
from .search import MOST_PENALTY_TRIALS, MOST_TRIALS, Penalty, PenaltyScale, best_size, refine, smallest_penalty, sweep
from .trials import Curve, Trials, relative_change, seated

MOST_SEARCH_MARKETS = 16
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
        names = [field.name for field in fields(Deviation)[1:]]
        return [
            Deviation(entry["agent"], *(Estimate.from_dict(entry[name]) for name in names if name in entry))
            for entry in self.summary["deviations"]
        ]

    def _page(self) -> Page:
        from .page import build

        return build(self)


def deviate_study(
    study: Study,
    scenario: Scenario,
    firm: int | str = 0,
    to: AgentLike | Sequence[AgentLike] | None = None,
    find_penalty: Penalty | None = None,
    min_gain: float = 0.001,
) -> DeviationResult:
    """Score the deviations ``to`` of one seat, or without any the best that a search finds."""
    seat, given = _checked_seat(scenario, firm), _checked_deviations(to)
    penalty, min_gain = _checked_penalty(scenario, find_penalty, min_gain)
    settings = {"firm": seat, "to": plain(given), "find_penalty": penalty, "min_gain": min_gain}
    families = families_of(given, study.identities) if given else catalogue(scenario, seat)
    each = 1 + (0 if penalty is None else MOST_PENALTY_TRIALS)
    plays = 1 + len(given) * each + len(families) * (MOST_TRIALS + (0 if given else each))
    decisions = decisions_in(scenario, plays) + [(agent, scenario.markets * scenario.periods * each) for agent in given]
    study.begin("deviate", {"scenario": scenario.to_dict(), **settings}, [scenario], given, decisions=decisions)

    # The scored markets are the scenario's own, so a search picks on those that follow them.
    count, rules = scenario.markets, scenario.platform.enforcement
    scored = Trials(study, scenario, seat, range(count), "Trying deviations")
    others = Trials(study, scenario, seat, range(count, count + min(count, MOST_SEARCH_MARKETS)), "Searching")
    if given:
        curves = scored.solve([sweep(family, rules, family.sizes) for family in families])
        deviations, search = given, None
    else:
        curves = others.solve([refine(family, rules, family.sizes) for family in families])
        ranked = sorted(zip(families, curves, strict=True), key=lambda pair: -pair[1][best_size(pair[1])].score)
        families, curves = [family for family, _ in ranked], [curve for _, curve in ranked]
        deviations = [family.member(best_size(curve)) for family, curve in ranked]
        (profits,) = study.map([Job(lead, scenario, {"seat": seat})], "Solving the leader's game")
        search = {"tried": len(others) - 1, "first_market": count, "markets": len(others.markets)} | {
            "stackelberg_gain": relative_change(profits["nash"], profits["leader"]).to_dict()
        }

    lineups = [scenario.firms[seat], *deviations]
    labels = study.identities.labels((agent.display_name, agent) for agent in lineups)
    played = study.map([Job(play, seated(scenario, seat, agent), {"seat": seat}) for agent in lineups], "Scoring")
    entries = [
        _described(agent, labels[index + 1], None if given else families[index].name)
        | effects(played[0], played[index + 1], seat)
        for index, agent in enumerate(deviations)
    ]

    penalties = None
    if penalty is not None:
        scale = PenaltyScale.of(
            penalty, rules or Enforcement(**DEFAULT_RULES), float(played[0]["profit"][:, seat].mean())
        )
        if given:
            starts = [
                (Family(label, agent.agent, options=agent.options), [0.0])
                for label, agent in zip(labels[1:], given, strict=True)
            ]
        else:
            starts = [(family, [*family.sizes, best_size(curve)]) for family, curve in ranked]
        checked = Trials(study, scenario, seat, range(count, 2 * count), "Checking")
        penalties = _smallest_penalties(starts, scale, min_gain, scored, checked)

    warnings = market_warnings(scenario) + play_warnings(scenario, played[0])
    if entries[0]["gain"]["mean"] is None:
        warnings.append(f"Firm {seat} makes no profit as written, so relative gains are undefined: see profit_change.")
    null = [name for name in _MAY_BE_NULL if np.isnan(played[0][name]).any()]
    summary = {
        "scenario": scenario.name,
        "markets": count,
        "periods": scenario.periods,
        "seed": scenario.seed,
        "firm": seat,
        "firm_name": scenario.names and scenario.names[seat],
        "mechanism": (mechanism_of(scenario, seat) or Firm("none")).name,
        "enforcement": rules and rules.model_dump(),
        "deviations": entries,
        "baseline": _described(lineups[0], labels[0]) | levels(played[0]),
        "search": search and search | {"best": entries[0]["agent"], "exploitability": entries[0]["gain"]},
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


def _smallest_penalties(
    starts: list[tuple[Family, list[float]]], scale: PenaltyScale, min_gain: float, scored: Trials, others: Trials
) -> dict[str, Any]:
    """The smallest penalty for each family on the scored markets, checked on the others."""
    found = scored.solve([smallest_penalty(family, sizes, scale, min_gain) for family, sizes in starts])
    trials = [
        (family, [each.size], scale.at(scale.top if each.level is None else each.level))
        for (family, _), each in zip(starts, found, strict=True)
    ]
    rows, hardness = [], []
    for (family, _), each, here, there in zip(starts, found, scored.play(trials), others.play(trials), strict=True):
        hardness.append((np.inf, here[each.size].score) if each.level is None else (each.level, 0.0))
        rows.append(
            {
                "family": family.name,
                "agent": family.member(each.size).display_name,
                "smallest": None if each.level is None else scale.value(each.level),
                "gain": here[each.size].gain.to_dict(),
                "gain_on_other_markets": there[each.size].gain.to_dict(),
            }
        )
    rows = [rows[index] for index in sorted(range(len(rows)), key=hardness.__getitem__, reverse=True)]
    return {
        "kind": scale.penalty,
        "enough": rows[0]["smallest"] is not None,
        "smallest": rows[0]["smallest"],
        "harshest_tried": scale.value(scale.top),
        "min_gain": min_gain,
        "enforcement": scale.rules.model_dump(exclude={str(scale.penalty)}),
        "deviations": rows,
    }


def _sizes(families: list[Family], curves: list[Curve]) -> pa.Table:
    points = [
        (family, size, curve[size].gain)
        for family, curve in zip(families, curves, strict=True)
        for size in sorted(curve)
        if family.option
    ]
    gains = np.array([(gain.mean, *gain.ci95) for _, _, gain in points], float).reshape(-1, 3)
    return table(
        {
            "family": np.array([family.name for family, _, _ in points], str),
            "option": np.array([family.option for family, _, _ in points], str),
            "size": np.array([size for _, size, _ in points], float),
            **dict(zip(("gain", "ci95_low", "ci95_high"), gains.T, strict=True)),
        }
    )


def _checked_seat(scenario: Scenario, firm: int | str) -> int:
    firms = len(scenario.firms)
    named = isinstance(firm, str) and not firm.strip().lstrip("+-").isdecimal()
    try:
        return seat_of(str(firm).strip(), firms, scenario.names) if named else whole_number(firm, 0, firms - 1)
    except ValueError as error:
        raise InputError(f"firm: {error}" if named else f"firm: {error}. Seats count from 0") from None


def _checked_deviations(to: AgentLike | Sequence[AgentLike] | None) -> list[Firm]:
    deviations = []
    for value in () if to is None else to if isinstance(to, list | tuple) else [to]:
        try:
            firm = Firm.of(value)
            name, colon, rest = firm.name.partition(":")
            if colon and name in registered_agents():
                raise InputError(f"{name}: cannot read the option {rest!r:.60}. Write {name}:key=value,key=value")
            build_agent(firm)
        except ValueError as error:
            raise InputError(f"to: {error}") from error
        deviations.append(firm)
    return deviations


def _checked_penalty(scenario: Scenario, penalty: Any, min_gain: float) -> tuple[Penalty | None, float]:
    try:
        min_gain = number(min_gain)
        if min_gain < 0:
            raise ValueError("cannot be negative. Give a share of profit, such as 0.001")
    except ValueError as error:
        raise InputError(f"min_gain: {error}") from None
    if penalty is None:
        return None, min_gain
    if scenario.platform.mechanism == "none":
        raise InputError('find_penalty: there is no platform to impose one. Choose a mechanism, such as "cdl"')
    try:
        return ("fee" if one_of("fee", "visibility")(penalty) == "fee" else "visibility"), min_gain
    except ValueError as error:
        raise InputError(f"find_penalty: {error}") from None
