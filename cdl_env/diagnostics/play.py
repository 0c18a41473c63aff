"""Warnings about a finished run: a mechanism that loses much, and prices out of range.

A study adds ``evidence`` to each shard's arrays, and passes the joined arrays to ``play_warnings``.
"""

import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..agent import Agent, Compliant
from ..plugins.agents import build_agents
from ..scenario import Scenario
from ..simulation.platforms import group_firms
from ..simulation.play import Simulation
from ..support.arrays import Bools, Floats
from ..support.entry_points import registered
from .markets import firms_named

#: The user is warned if a mechanism's firms lose more than this share of best-response profit.
MOST_LOSS = 0.10
_PREFIX = "evidence/"
#: Each part of the ``evidence``, summed over all markets, ``[firms]``.
_Sums = Mapping[str, Floats]


def evidence(played: Simulation) -> dict[str, Floats]:
    """Return the sums over a batch's markets that the warnings need, each ``[1, firms]``."""
    # Without a Nash price even the best mechanism may lose much, so such markets do not count.
    loss = np.where(np.isnan(played.nash_prices), np.nan, played.metrics["revenue_loss"][:, -1])
    stages = np.zeros(loss.shape)
    lost_stages = np.zeros(loss.shape)
    for runner in played.platforms:
        stages[:, runner.learners] = runner.platform.signal.stage
        lost_stages += getattr(runner.platform, "lost_stages", 0)
    values = {
        "markets": np.ones_like(loss),
        "scored": np.isfinite(loss),
        "loss": np.nan_to_num(loss),
        "stages": stages,
        "lost_stages": lost_stages,
        "clipped": played.clipped,
    }
    return {
        _PREFIX + name: np.sum(array, axis=0, dtype=float)[None] for name, array in values.items()
    }


def play_warnings(scenario: Scenario, arrays: Mapping[str, NDArray[Any]]) -> list[str]:
    """Return the warnings about a run, given the ``evidence`` of all its shards."""
    sums = {
        name.removeprefix(_PREFIX): rows.sum(axis=0)
        for name, rows in arrays.items()
        if name.startswith(_PREFIX)
    }
    warnings = []
    for mechanism, firms in _followers(scenario).items():
        loss = sums["loss"][firms].sum() / max(sums["scored"][firms].sum(), 1)
        if loss > MOST_LOSS:
            warnings.append(_loss_warning(scenario, mechanism, firms, loss, sums))
    if seats := np.flatnonzero(sums["lost_stages"] > sums["stages"] / 2).tolist():
        warnings.append(
            f"In most stages the posted price of {firms_named(scenario, seats)} stood still "
            "although the mechanism asked for experiments, so little was learnt about demand. If "
            "prices are rounded, give the market a price_step and use robust-v2, which experiments "
            "by whole steps."
        )
    if seats := np.flatnonzero(sums["clipped"]).tolist():
        share = sums["clipped"][seats].sum() / sums["markets"][seats].sum() / scenario.periods
        names = ", ".join(dict.fromkeys(scenario.firms[seat].display_name for seat in seats))
        warnings.append(clipping_warning(share, f"{firms_named(scenario, seats)} ({names})"))
    return warnings


def clipping_warning(share: float, whose: str) -> str:
    """Say that this share of somebody's prices were out of range."""
    amount = f"{share:.1%}" if share >= 0.001 else "Under 0.1%"
    return (
        f"{amount} of the prices of {whose} were outside the price range, and were clipped to it. "
        "The scores are those of the clipped prices. Keep the agent between min_price and "
        "max_price, or widen the range."
    )


def _followers(scenario: Scenario) -> dict[str, Bools]:
    """The firms that obey each mechanism, ``[firms]``, on one platform or each on its own."""
    agents = build_agents(scenario)
    obedient = np.array([_obeys(agent) for agent in agents])
    followers: dict[str, Bools] = {}
    for group in group_firms(scenario, [agent.enrolment for agent in agents]):
        firms = followers.setdefault(group.mechanism.label, np.zeros(len(agents), bool))
        firms |= group.members & obedient
    return followers


def _obeys(agent: Agent) -> bool:
    """Whether the agent does just what its platform says, so that its loss is the mechanism's."""
    return (
        isinstance(agent, Compliant)
        and type(agent).act is Compliant.act
        and type(agent).report is Agent.report
    )


def _loss_warning(
    scenario: Scenario, mechanism: str, firms: Bools, loss: float, sums: _Sums
) -> str:
    who = firms_named(scenario, np.flatnonzero(firms))
    sentences = [
        f"The mechanism {mechanism} is failing: for {who} it loses {loss:.0%} of best-response "
        "profit."
    ]
    if not sums["stages"][firms].any():
        sentences.append("The run ended before its first stage did, so play more periods.")
    command = ["cdl", "compare", "SCENARIO", "--agents", *sorted(registered("mechanisms"))]
    rivals = {scenario.firms[seat].label for seat in np.flatnonzero(~firms).tolist()}
    if len(rivals) == 1:
        command += ["--rivals", *rivals]
    sentences.append(
        f"To see whether another does better in this scenario, run `{shlex.join(command)}`."
    )
    return " ".join(sentences)
