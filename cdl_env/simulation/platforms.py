"""Platforms at work: which firms each one serves, and what passes between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import numpy as np

from ..agent import Enrolment
from ..errors import FAULTS, AgentError, InputError, describe
from ..market import SolverError
from ..platform import CDLPlatform, Estimator, Platform, Reports, Signal
from ..plugins.agents import own_platform
from ..plugins.mechanisms import Mechanism, scenario_mechanism
from ..scenario import Scenario
from ..support.arrays import Bools, Floats


@dataclass(frozen=True)
class Group:
    """The firms on one platform.

    Attributes:
        members: ``[firms]``.
        public: Whether it is the scenario's platform: the one that enforces, and that outsiders see.
        named_by_firms: Whether its firms named the mechanism, so that its faults are theirs.
    """

    mechanism: Mechanism
    members: Bools
    public: bool
    named_by_firms: bool


def group_firms(scenario: Scenario, enrolments: Sequence[Enrolment]) -> list[Group]:
    """Sort the enrolled firms onto platforms, the public one first.

    Firms that name the same mechanism share a platform, and the rest follow the scenario's mechanism. If all the
    learners that share a platform name the same, as in ``--firms robust robust``, theirs becomes the public one.
    """
    usual, seats = scenario_mechanism(scenario), np.arange(len(enrolments))
    followers = np.array(enrolments) != "none"
    learners = np.array(enrolments) == "learner"
    shared: list[Group] = []
    lone: list[Group] = []
    for seat in np.flatnonzero(learners).tolist():
        named, alone = own_platform(scenario.firms[seat]) or (None, False)
        if named is None or (
            usual is not None
            and named.same_as(usual if named.options else replace(usual, options={}))
        ):
            named = usual
        if named is None or (named is usual and not alone):
            continue
        followers[seat] = False
        joined = (
            None
            if alone
            else next((group for group in shared if group.mechanism.same_as(named)), None)
        )
        if joined is None:
            (lone if alone else shared).append(Group(named, seats == seat, False, True))
        else:
            joined.members[seat] = True
    if len(shared) == 1 and not (followers & learners).any():
        return [replace(shared[0], members=shared[0].members | followers, public=True), *lone]
    return (
        ([Group(usual, followers, True, False)] if usual is not None and followers.any() else [])
        + shared
        + lone
    )


class _CopyingEstimator(Estimator):
    """Hands a user's estimator arrays that it may keep or alter, with the sales of its own learners alone.

    The engine overwrites its sales in place, and the built-in estimators need no copies.
    """

    def __init__(self, inner: Estimator, learners: Bools) -> None:
        self._inner, self._learners = inner, learners

    def observe(
        self, prices: Floats, sales: Floats, periods: int = 1, squares: Floats | None = None
    ) -> None:
        own = self._learners
        squares = None if squares is None else np.where(own, squares, 0.0)
        self._inner.observe(prices.copy(), np.where(own, sales, 0.0), periods, squares)

    def estimate(self) -> Reports:
        return self._inner.estimate()


class PlatformRunner:
    """One platform and its learners' estimator.

    Their code runs inside ``with self``, which times it and turns a fault into an error that names the mechanism.

    Args:
        limits: The firms' ``min_price``, ``max_price`` and ``cost``.
        known: Attributes that the platform has from the start.
    """

    def __init__(
        self, group: Group, learners: Bools, first: Floats, limits: Sequence[Floats], **known: Any
    ) -> None:
        self.group, self.learners, self._period = group, group.members & learners, 0
        #: The time that the mechanism has spent learning and choosing prices.
        self.seconds = 0.0
        mechanism = group.mechanism
        if (
            not self.learners.any()
        ):  # nobody experiments or reports, so only the paper's clock is left
            clock = {
                name: value
                for name, value in mechanism.options.items()
                if name in ("initial_interval", "growth")
            }
            mechanism = replace(mechanism, cls=CDLPlatform, options=clock)
        with self:
            self.platform = mechanism.open(first, *limits, self.learners, **known)
            self._estimator = self.platform.estimator()
            if not type(self._estimator).__module__.startswith("cdl_env."):
                self._estimator = _CopyingEstimator(self._estimator, self.learners)
        self._tells_all_alike = type(self.platform).tell is Platform.tell
        self._told: dict[int, Signal] = {}

    def signal_for(self, firm: int, last_prices: Floats) -> Signal:
        """What the platform tells one firm. It is asked once an interval."""
        if self._tells_all_alike:
            return self.platform.signal
        if firm not in self._told:
            with self:
                told, whole = self.platform.tell(firm, last_prices.copy()), self.platform.signal
                if not isinstance(told, Signal) or np.shape(told.prices) != whole.prices.shape:
                    raise ValueError(
                        "tell must return a Signal with prices of shape [markets, firms]"
                    )
                if (
                    self.group.members[firm]
                    and (told.prices[:, firm] != whole.prices[:, firm]).any()
                ):
                    raise ValueError(
                        "tell changed a firm's own price. Choose each firm's price in set_prices"
                    )
            self._told[firm] = told
        return self._told[firm]

    def advance(self, prices: Floats, sales: Floats, periods: int, squares: Floats) -> bool:
        """Record a span, and say whether reports are now due."""
        platform = self.platform
        if self._told and periods == platform.periods_left:
            self._told = {}
        self._period += periods
        with self:
            self._estimator.observe(prices, sales, periods, squares)
            platform.advance(periods)
        return platform.periods_left == 0

    def estimate(self) -> Reports:
        """The learners' honest reports on the stage that has ended."""
        with self:
            reports = self._estimator.estimate()
            if not isinstance(reports, Reports):
                raise ValueError(
                    f"its estimator gave {reports!r:.60}, and must give cdl_env.platform.Reports"
                )
            for firm in np.flatnonzero(
                self.learners & ~np.isfinite(reports.alpha + reports.beta).all(axis=0)
            ):
                raise ValueError(f"its estimator gave firm {firm} a report that is not finite")
        return reports

    def submit(self, reports: Reports, clairvoyants: Callable[[Floats], Floats] | None) -> None:
        """Let the platform answer, and open its next stage."""
        self._told = {}
        with self:
            self.platform.submit(reports, clairvoyants)

    def __enter__(self) -> None:
        self.seconds -= perf_counter()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.seconds += perf_counter()
        if isinstance(error, FAULTS) and not isinstance(error, SolverError):
            label, reason = (
                self.group.mechanism.label,
                f"in period {self._period + 1} raised {describe(error)}",
            )
            if self.group.named_by_firms:
                raise AgentError(int(np.argmax(self.learners)), label, reason) from error
            raise InputError(f"platform.mechanism ({label}) {reason}") from error
