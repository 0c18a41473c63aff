"""A suite's scorecard: each agent's revenue loss by capability, against each setting's own rivals.

Every score is first worked out for each market number, as a mean over the settings. Its interval
and its paired test are then those of a plain mean over these numbers. They hold even where two
settings meet the same markets, as the two horizons of ``retail-v1`` do.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...diagnostics.play import clipping_warning
from ...diagnostics.scores import null_reasons, regret_basis
from ...errors import AgentError, InputError
from ...harness.jobs import Arrays, Job
from ...harness.results import Stored, table
from ...harness.statistics import Estimate, Limits
from ...harness.study import Study
from ...market.path import benchmark
from ...plugins.agents import build_agent
from ...report.page import Entry, bounds
from ...scenario import Firm, Scenario, load_scenario
from ...scenario.agent_lists import AgentLike
from ...scenario.schema import MAX_SEATS, plain
from ...simulation.play import simulate
from ...simulation.scores import ratio
from ...suites import Suite, load_suite
from ...support.arrays import Floats, Ints
from ...support.text import listed, numbered
from ..on_suites import mean_limits, suite_warnings
from .scores import paired_tests
from .seating import against, check_seated, compared_agents, entrant_seats, named_rival

_WORST_SHARE = 0.1
_FEW_MARKETS = 20


class Scorecard:
    """The runs of a scorecard, from the arguments of ``compare``.

    Attributes:
        labels: The agents' names in the results. No two are the same.
        rivals: The name of the agent that replaces the suite's rivals, if one does.
        runs: For each agent, each of the suite's settings with that agent seated.
    """

    def __init__(
        self,
        suite: Any,
        agents: AgentLike | Iterable[AgentLike],
        rivals: AgentLike | None,
        vary: Mapping[str, Iterable[Any]] | None,
        overrides: Mapping[str, Any],
    ) -> None:
        if vary:
            raise InputError(
                "vary: a suite's settings are fixed. To compare an agent's options, list it once "
                "for each, as in --agents myopic:window=50 myopic:window=500"
            )
        self.agents = compared_agents(agents)
        self.labels = numbered(firm.display_name for firm in self.agents)
        rival = named_rival(rivals)
        self.rivals = None if rival is None else rival.display_name
        self.suite = load_suite(suite, **overrides)
        settings = self.suite.settings
        self.markets = settings[0].markets
        most = MAX_SEATS // (len(self.agents) * len(settings))
        if self.markets > most:
            raise InputError(f"markets: with these agents in this suite, use at most {most:,}")
        self.runs = [[_seated(each, agent, rival) for each in settings] for agent in self.agents]


def _seated(setting: Scenario, agent: Firm, rival: Firm | None) -> Scenario:
    rivals = setting.firms if rival is None else [rival] * len(setting.firms)
    scenario = load_scenario(setting, firms=against(setting, agent, rivals))
    check_seated(scenario)
    return scenario


def scorecard_study(study: Study, card: Scorecard) -> Stored:
    """Play each agent in each setting, and test it against the first agent."""
    suite = card.suite
    scenarios = [scenario for runs in card.runs for scenario in runs]
    asked = {"suite": suite.name, "seed": suite.seed, "agents": card.labels, "rivals": card.rivals}
    described = [setting.to_dict() for setting in suite.settings]
    entrants = plain([runs[0].firms for runs in card.runs])
    study.begin("compare", {**asked, "settings": described, "seats": entrants}, scenarios)

    played = study.map([Job(play, scenario) for scenario in scenarios])
    shape = len(card.agents), len(suite.settings), card.markets
    arrays = {name: np.reshape([each[name] for each in played], shape) for name in played[0]}

    entries = _entries(card, arrays)
    summary = {
        "scenario": suite.name,
        **asked,
        "markets": card.markets,
        "settings": [_described(setting, suite) for setting in suite.settings],
        "scorecard": entries,
        "rows": _rows(card, arrays),
        "warnings": _warnings(card, arrays),
    }
    tables = {"scorecard": _scorecard_table(entries), "markets": _markets_table(card, arrays)}
    return study.finish(summary, tables)


def play(scenario: Scenario, ids: Ints) -> Arrays:
    """The entrant's scores in one shard, each ``[markets]``."""
    try:
        played = simulate(scenario, ids)
    except AgentError as error:
        reason = f"{error.reason} (in the setting {scenario.name})"
        raise AgentError(error.firm, error.agent, reason) from error.__cause__
    nash_profit = played.nash_profit
    if np.isnan(nash_profit).any():  # as under stock
        _, without_rules = benchmark(played.market.plain, "nash", played.checkpoints)
        nash_profit = np.where(np.isnan(nash_profit), without_rules[:, -1], nash_profit)

    seats = entrant_seats(scenario)
    profit = played.metrics["profit"][:, -1, seats].sum(axis=1)
    return {
        "revenue_loss": played.metrics["revenue_loss"][:, -1, 0],
        "relative_profit": ratio(profit, nash_profit[:, seats].sum(axis=1)),
        "profit": profit,
        "clipped": played.clipped[:, seats].mean(axis=1) / scenario.periods,
    }


def _members(suite: Suite) -> dict[str, list[int]]:
    """The places of each capability's settings."""
    members: dict[str, list[int]] = {}
    for place, setting in enumerate(suite.settings):
        members.setdefault(suite.capabilities[setting.name], []).append(place)
    return members


def _weights(suite: Suite) -> Floats:
    """Each setting's weight in an overall score, where all capabilities count alike."""
    members = _members(suite)
    weights = np.empty(len(suite.settings))
    for places in members.values():
        weights[places] = 1 / (len(places) * len(members))
    return weights


def worst_tenth(losses: Floats, weights: Floats) -> Floats:
    """Each market number's part in the mean loss of the worst tenth of all markets, ``[markets]``.

    With q the loss that a tenth of the markets pass, that mean is q + mean(max(loss − q, 0)) / 0.1.
    An error in q has no first-order effect on it, so these values give its interval too.

    Args:
        losses: ``[settings, markets]``.
        weights: Each setting's share of the markets, ``[settings]``.
    """
    markets = losses.shape[1]
    worst_first = np.argsort(-losses, axis=None)
    share_passed = np.cumsum(np.repeat(weights / markets, markets)[worst_first])
    threshold = losses.flat[worst_first[np.searchsorted(share_passed, _WORST_SHARE)]]
    return threshold + weights @ np.maximum(losses - threshold, 0.0) / _WORST_SHARE


def _entries(card: Scorecard, arrays: Arrays) -> list[dict[str, Any]]:
    """The summary's ``scorecard``."""
    members = _members(card.suite)
    weights = _weights(card.suite)
    overall = []
    by_capability = []
    for losses, profits in zip(arrays["revenue_loss"], arrays["relative_profit"], strict=True):
        overall.append(
            {
                "overall": weights @ losses,
                "worst_tenth": worst_tenth(losses, weights),
                "relative_profit": weights @ profits,
            }
        )
        by_capability.append({name: losses[at].mean(axis=0) for name, at in members.items()})

    entries = []
    for place, runs in enumerate(card.runs):
        loss_limits = mean_limits(runs, "revenue_loss")
        capabilities = {
            name: _estimate(values, mean_limits([runs[at] for at in members[name]], "revenue_loss"))
            for name, values in by_capability[place].items()
        }
        tests = paired_tests(overall[place], overall[0])
        capability_tests = paired_tests(by_capability[place], by_capability[0])
        agent = build_agent(card.agents[place])
        entries.append(
            {
                "agent": card.labels[place],
                "overall": _estimate(overall[place]["overall"], loss_limits),
                "capabilities": capabilities,
                "worst_tenth": _estimate(overall[place]["worst_tenth"], loss_limits),
                "relative_profit": _estimate(
                    overall[place]["relative_profit"], mean_limits(runs, "profit")
                ),
                **{key: {**tests[key], "capabilities": capability_tests[key]} for key in tests},
                "clairvoyant": bool(agent.clairvoyant),
                "pretraining_periods": agent.pretraining_periods,
                "caveat": agent.caveat,
            }
        )
    return entries


def _estimate(values: Floats, limits: Limits) -> dict[str, Any]:
    return Estimate.of(values, limits).to_dict()


def _rows(card: Scorecard, arrays: Arrays) -> list[dict[str, Any]]:
    """The summary's ``rows``: each agent in each setting."""
    rows = []
    for at, setting in enumerate(card.suite.settings):
        losses = arrays["revenue_loss"][:, at]
        profits = arrays["relative_profit"][:, at]
        baseline = {"revenue_loss": losses[0], "relative_profit": profits[0]}
        for place, label in enumerate(card.labels):
            scenario = card.runs[place][at]
            scores = {"revenue_loss": losses[place], "relative_profit": profits[place]}
            rows.append(
                {
                    "agent": label,
                    "setting": setting.name,
                    "capability": card.suite.capabilities[setting.name],
                    "revenue_loss": _estimate(
                        losses[place], mean_limits([scenario], "revenue_loss")
                    ),
                    "relative_profit": _estimate(profits[place], mean_limits([scenario], "profit")),
                    **paired_tests(scores, baseline),
                }
            )
    return rows


def _described(setting: Scenario, suite: Suite) -> dict[str, Any]:
    return {
        "name": setting.name,
        "capability": suite.capabilities[setting.name],
        "firms": len(setting.firms),
        "periods": setting.periods,
        "regret_basis": regret_basis(setting),
    }


def _warnings(card: Scorecard, arrays: Arrays) -> list[str]:
    warnings = []
    if card.markets < _FEW_MARKETS:
        warnings.append(
            f"With fewer than {_FEW_MARKETS} markets in each setting, the intervals are too "
            "narrow. Use more markets before you cite a score."
        )
    for label, clipped in zip(card.labels, arrays["clipped"], strict=True):
        if clipped.any():
            warnings.append(clipping_warning(clipped.mean(), label))
    warnings += _undefined_scores(card.suite, arrays)
    return warnings + suite_warnings(card.suite)


def _undefined_scores(suite: Suite, arrays: Arrays) -> list[str]:
    """Say where a score is undefined in some market, and why."""
    settings_of: dict[tuple[str, str], list[str]] = {}
    for at, setting in enumerate(suite.settings):
        reasons = {}
        if np.isnan(arrays["revenue_loss"][:, at]).all():
            reasons = null_reasons(setting, ["regret", "revenue_loss"], False)
        elif np.isnan(arrays["revenue_loss"][:, at]).any():
            reasons = null_reasons(setting, ["revenue_loss"], False)
        if reasons:
            key = "revenue_loss", reasons["revenue_loss"]
            settings_of.setdefault(key, []).append(setting.name)
        if np.isnan(arrays["relative_profit"][:, at]).any():
            key = "relative_profit", "there is no Nash profit to divide by"
            settings_of.setdefault(key, []).append(setting.name)
    return [
        f"{score} is undefined in markets of {listed(names)}, where {reason}. A mean over settings "
        "leaves out the markets with those numbers, and is null if none remains."
        for (score, reason), names in settings_of.items()
    ]


def _scorecard_table(entries: Sequence[Entry]) -> pa.Table:
    """A row for each agent and score: the capabilities' losses, and then the overall scores."""
    rows = []
    for entry in entries:
        scores = {name: entry[name] for name in ("overall", "worst_tenth", "relative_profit")}
        differences = entry["difference"]["capabilities"] | entry["difference"]
        p_values = entry["p_value"]["capabilities"] | entry["p_value"]
        for name, score in (entry["capabilities"] | scores).items():
            rows.append((entry["agent"], name, score, differences[name], p_values[name]))
    agents, names, estimates, differences, p_values = zip(*rows, strict=True)
    mean, low, high = bounds(estimates)
    difference, difference_low, difference_high = bounds(differences)
    return table(
        {
            "agent": np.array(agents, object),
            "score": np.array(names, object),
            "mean": mean,
            "ci95_low": low,
            "ci95_high": high,
            "difference": difference,
            "difference_ci95_low": difference_low,
            "difference_ci95_high": difference_high,
            "p_value": np.array(p_values, float),
        }
    )


def _markets_table(card: Scorecard, arrays: Arrays) -> pa.Table:
    names = [setting.name for setting in card.suite.settings]
    capabilities = [card.suite.capabilities[name] for name in names]
    return table(
        {
            "agent": np.array(card.labels, object)[:, None, None],
            "capability": np.array(capabilities, object)[:, None],
            "setting": np.array(names, object)[:, None],
            "market": np.arange(card.markets),
            "revenue_loss": arrays["revenue_loss"],
            "relative_profit": arrays["relative_profit"],
            "profit": arrays["profit"],
        }
    )
