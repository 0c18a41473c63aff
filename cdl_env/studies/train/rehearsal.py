"""Vouching for stored training, which is too long to play again.

Before training, stand-ins play one episode against each rival. The study stores that like any other work, so a
later run plays it again, and is refused if the rivals or the markets no longer answer as they did.
"""

import numpy as np

from ...harness.jobs import Arrays, Job
from ...harness.study import Study
from ...scenario import Firm, Scenario, load_scenario
from ...simulation.play import simulate
from ...support.arrays import Ints
from .plan import Plan, SuitePlan

_MARKETS = 16


def rehearse(study: Study, plan: Plan) -> None:
    """Store or check the episodes. Workers that could not score the policy afterwards are refused now."""
    jobs = [Job(_play, load_scenario(each, periods=plan.episode_periods, markets=_MARKETS)) for each in _lineups(plan)]
    study.workers.check(jobs)
    study.map(jobs, "Rehearsing")
    study.workers.close()


def _lineups(plan: Plan) -> list[Scenario]:
    if isinstance(plan, SuitePlan):
        return [
            load_scenario(setting, firms=["random", *[rival] * (len(setting.firms) - 1)])
            for setting in plan.suite.settings
            for rival in plan.rivals
        ]
    # Random prices draw out a rival's answers over the whole range; a steady one, what it does once play settles.
    return [plan.seating(Firm(name)) for name in ("random", "cdl" if plan.options["enrolled"] else "fixed")]


def _play(scenario: Scenario, ids: Ints) -> Arrays:
    """One row for the whole shard, so that all of its markets are played again."""
    metrics = simulate(scenario, ids).metrics
    return {name: np.array([metrics[name][:, -1]]) for name in ("profit", "mean_price", "price")}
