"""The deviation study: what firms gain by leaving their agents, and what would stop them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from ...diagnostics.markets import firms_named, market_warnings
from ...diagnostics.play import play_warnings
from ...diagnostics.scores import null_reasons
from ...harness.calls import Decisions, decisions_in
from ...harness.jobs import Arrays, Job
from ...harness.results import table
from ...harness.statistics import Estimate
from ...harness.study import Study
from ...platform import RobustPlatform
from ...plugins.agents import build_agent
from ...plugins.mechanisms import Mechanism
from ...plugins.remote import remote_agents
from ...report.results import Results, record
from ...scenario import Firm, Scenario
from ...scenario.schema import plain
from .catalogue import Family, catalogue, families_of, mechanism_of
from .coalition import Coalition, seated
from .effects import effect_tables, effects, levels, play
from .page import build
from .penalty import MOST_PENALTY_TRIALS, PenaltySearch, smallest_penalties
from .question import Question
from .search import MOST_TRIALS, best_size, gains_in, search, search_job
from .stability import coalition_sizes, most_lineups
from .trials import relative_change, sweep
from .yardsticks import yardsticks

#: The most markets for a search.
MOST_SEARCH_MARKETS = 200
#: Under a robust mechanism each market costs more, and gains vary less among them.
MOST_ROBUST_MARKETS = 16
_MAY_BE_NULL = ("revenue_loss", "regret", "nash_distance", "consumer_surplus_change")


@dataclass(frozen=True)
class Deviation:
    """One deviation's paired changes, as shares of the values without it.

    The manual defines each. ``customer_gain`` is ``None`` in results that were stored without it.
    """

    agent: str
    gain: Estimate
    rival_gain: Estimate
    price_change: Estimate
    rival_price_change: Estimate
    late_nash_distance_change: Estimate
    customer_gain: Estimate | None = None
    profit_change: Estimate | None = None


class DeviationResult(Results):
    """The results of ``cdl deviate``. Its tables are ``markets``, ``over_time`` and ``sizes``.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.deviate("linear", to="cdl", markets=3, periods=50)
        >>> result.deviations[0].gain.mean, result.penalty
        (0.0, None)
    """

    @cached_property
    def deviations(self) -> list[Deviation]:
        """In the order given; after a search, each family's best, with the search's pick first."""
        return [record(Deviation, entry) for entry in self.summary["deviations"]]

    _page = build


@dataclass(frozen=True)
class _Candidates:
    """The deviations to score, and the families whose sizes were tried.

    Attributes:
        tried: Each family's ``Trials.arrays``.
        search_markets: Where they were tried, if a search picked the deviations.
    """

    deviations: list[Firm]
    families: list[Family]
    tried: list[Arrays]
    search_markets: range | None = None


def deviate_study(study: Study, scenario: Scenario, question: Question) -> DeviationResult:
    """Score the deviations that are asked for, or without any the best that a search finds."""
    coalition = question.coalition
    candidates = _find_candidates(study, scenario, question)
    lineups = [seated(scenario, coalition.seats, agent) for agent in candidates.deviations]
    jobs = [Job(play, lineup, {"coalition": coalition}) for lineup in (scenario, *lineups)]
    played = study.map(jobs, "Scoring")
    baseline = played[0]

    as_written = scenario.firms[coalition.seats[0]]
    agents = [as_written, *candidates.deviations]
    labels = study.identities.labels((agent.display_name, agent) for agent in agents)
    entries = [
        _described(agent, label) | effects(scenario, baseline, after, coalition)
        for agent, label, after in zip(agents[1:], labels[1:], played[1:], strict=True)
    ]
    null = [name for name in _MAY_BE_NULL if np.isnan(baseline[name]).any()]
    summary = _setting(scenario, question) | {
        "deviations": entries,
        "baseline": _described(as_written, labels[0]) | levels(scenario, baseline),
        "search": None,
        "penalty": None,
        "coalitions": None,
        "no_coalition": None,
        "null_reasons": null_reasons(scenario, null, bool(np.isnan(baseline["nash_price"]).any())),
    }
    if candidates.search_markets is not None:
        _add_search(summary, study, scenario, coalition, candidates)
    if question.penalty is not None:
        families = _penalised_families(candidates, labels[1:])
        asked = PenaltySearch.of(
            question.penalty,
            question.min_gain,
            profit=coalition.total(baseline["profit"]),
            may_add_markets=not _makes_paid_calls([*scenario.firms, *question.deviations]),
        )
        summary["penalty"] = smallest_penalties(study, scenario, coalition, families, asked)
    if question.coalitions:
        pick = candidates.deviations[0]
        sizes = coalition_sizes(study, scenario, coalition, pick, baseline, question.min_gain)
        summary["no_coalition"], *summary["coalitions"] = sizes
    summary["warnings"] = _warnings(scenario, coalition, baseline, summary)
    tables = effect_tables(scenario, labels, played) | {"sizes": _sizes_table(candidates)}
    return DeviationResult.of(study.finish(summary, tables))


def _find_candidates(study: Study, scenario: Scenario, question: Question) -> _Candidates:
    """Begin the study, and try the sizes of the user's deviations or of the whole catalogue."""
    given = question.deviations
    coalition = question.coalition
    if given:
        families = families_of(given, study.identities)
    else:
        families = catalogue(scenario, coalition.seats)
    settings = {"scenario": scenario.to_dict(), **question.settings()}
    decisions = _decisions(scenario, question, len(families))
    study.begin("deviate", settings, [scenario], given, decisions=decisions)
    if not given:
        return _search(study, scenario, coalition, families)
    jobs = [
        Job(sweep, scenario, {"coalition": coalition, "family": family, "sizes": family.sizes})
        for family in families
    ]
    return _Candidates(given, families, study.map(jobs, "Trying deviations"))


def _decisions(scenario: Scenario, question: Question, families: int) -> Decisions:
    """At most how many prices each agent sets, for a study that pays for its calls."""
    given = question.deviations
    plays_of_each = 1 if question.penalty is None else 1 + MOST_PENALTY_TRIALS
    more_lineups = most_lineups(scenario) if question.coalitions else 0
    plays = 1 + (len(given) or families) * plays_of_each + families * MOST_TRIALS + more_lineups
    seats_played = plays_of_each * len(question.coalition.seats)
    seats_played += more_lineups * len(scenario.firms)
    prices = scenario.markets * scenario.periods * seats_played
    return decisions_in(scenario, plays) + [(agent, prices) for agent in given]


def _search(
    study: Study, scenario: Scenario, coalition: Coalition, families: list[Family]
) -> _Candidates:
    """Each family's best, the best first, on the markets that follow those which are scored."""
    mechanism = mechanism_of(scenario, coalition.seats[0])
    robust = mechanism is not None and issubclass(Mechanism.of(mechanism).cls, RobustPlatform)
    count = min(scenario.markets, MOST_ROBUST_MARKETS if robust else MOST_SEARCH_MARKETS)
    markets = range(scenario.markets, scenario.markets + count)
    jobs = [
        search_job(search, scenario, markets, coalition=coalition, family=family)
        for family in families
    ]
    tried = study.map(jobs, "Searching")
    gains = [gains_in(arrays) for arrays in tried]
    order = sorted(range(len(families)), key=lambda index: -max(gains[index].values()))
    return _Candidates(
        deviations=[families[index].member(best_size(gains[index])) for index in order],
        families=[families[index] for index in order],
        tried=[tried[index] for index in order],
        search_markets=markets,
    )


def _add_search(
    summary: dict[str, Any],
    study: Study,
    scenario: Scenario,
    coalition: Coalition,
    candidates: _Candidates,
) -> None:
    """Add each deviation's family, and the search's pick beside what theory promises."""
    assert candidates.search_markets is not None
    for entry, family in zip(summary["deviations"], candidates.families, strict=True):
        entry["family"] = family.name
    pick = summary["deviations"][0]
    gains, reasons = yardsticks(study, scenario, coalition)
    summary["null_reasons"] |= reasons
    summary["search"] = {
        "tried": sum(arrays["sizes"].size for arrays in candidates.tried),
        "first_market": candidates.search_markets.start,
        "markets": len(candidates.search_markets),
        **{name: gain.to_dict() for name, gain in gains.items()},
        "best": pick["agent"],
        "exploitability": pick["gain"],
    }


def _penalised_families(candidates: _Candidates, labels: list[str]) -> list[Family]:
    """What a penalty must deter: every size of a search's families, or just the user's choices."""
    if candidates.search_markets is not None:
        return candidates.families
    return [
        Family(label, deviation.agent, options=deviation.options)
        for label, deviation in zip(labels, candidates.deviations, strict=True)
    ]


def _makes_paid_calls(firms: list[Firm]) -> bool:
    return any(remote_agents(build_agent(firm)) for firm in firms)


def _setting(scenario: Scenario, question: Question) -> dict[str, Any]:
    """The summary's first keys, which say what was played."""
    coalition = question.coalition
    mechanism = mechanism_of(scenario, coalition.seats[0])
    rules = scenario.platform.enforcement
    names = scenario.names and [scenario.names[seat] for seat in coalition.seats]
    return {
        "scenario": scenario.name,
        "markets": scenario.markets,
        "periods": scenario.periods,
        "seed": scenario.seed,
        "firm": question.firm,
        "firm_name": names[0] if names and len(names) == 1 else names,
        "owned_firms": list(coalition.owned),
        "mechanism": "none" if mechanism is None else mechanism.name,
        "enforcement": rules and rules.model_dump(),
    }


def _described(firm: Firm, label: str) -> dict[str, Any]:
    agent = build_agent(firm)
    return {
        "agent": label,
        "options": plain(firm.options),
        "family": None,
        "clairvoyant": agent.clairvoyant,
        "pretraining_periods": agent.pretraining_periods,
    }


def _warnings(
    scenario: Scenario, coalition: Coalition, baseline: Arrays, summary: dict[str, Any]
) -> list[str]:
    warnings = market_warnings(scenario) + play_warnings(scenario, baseline)
    if summary["deviations"][0]["gain"]["mean"] is None:
        warnings.append(
            f"There is no profit as written for {firms_named(scenario, coalition.owned)}, so "
            "relative gains are undefined: see profit_change."
        )
    if summary["penalty"] and summary["penalty"]["enough"] is None:
        hardest = summary["penalty"]["deviations"][0]
        warnings.append(
            f"The smallest penalty cannot be told: {hardest['agent']} was caught in "
            f"{hardest['markets_caught']:,} of {hardest['markets']:,} markets. Play more markets, "
            "name one deviation with --to, or raise false_alarm_rate so that audits catch more."
        )
    return warnings


def _sizes_table(candidates: _Candidates) -> pa.Table:
    """The gain of every size that was tried."""
    names = []
    points = []
    for family, tried in zip(candidates.families, candidates.tried, strict=True):
        if family.option is None:
            continue
        sizes = tried["sizes"][0]
        for column in np.argsort(sizes):
            gain = relative_change(tried["before"], tried["after"][:, column])
            names.append((family.name, family.option))
            points.append((sizes[column], gain.mean, *gain.ci95))
    text = zip(("family", "option"), np.array(names, str).reshape(-1, 2).T, strict=True)
    headings = ("size", "gain", "ci95_low", "ci95_high")
    numbers = zip(headings, np.array(points, float).reshape(-1, 4).T, strict=True)
    return table(dict(text) | dict(numbers))
