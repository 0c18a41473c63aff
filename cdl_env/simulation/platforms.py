"""Platforms at work: which firms each one serves, and what passes between them."""

from collections.abc import Callable, Mapping, Sequence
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
        public: Whether it is the scenario's platform, which enforces and which outsiders see.
        named_by_firms: Whether its firms named the mechanism, so that its faults are theirs.
        joint: Whether it prices its learners for their total profit, whoever owns them.
    """

    mechanism: Mechanism
    members: Bools
    public: bool
    named_by_firms: bool
    joint: bool = False


def group_firms(scenario: Scenario, enrolments: Sequence[Enrolment]) -> list[Group]:
    """Sort the enrolled firms onto platforms, the public one first.

    Firms that name the same mechanism share a platform, and the rest follow the scenario's
    mechanism. If all the learners that share a platform name the same, as in
    ``--firms robust robust``, theirs becomes the public one.
    """
    usual = scenario_mechanism(scenario)
    seats = np.arange(len(enrolments))
    followers = np.array(enrolments) != "none"
    learners = np.array(enrolments) == "learner"
    shared: list[Group] = []
    lone: list[Group] = []
    for seat in np.flatnonzero(learners).tolist():
        named, alone = own_platform(scenario.firms[seat]) or (None, False)
        if named is None or _is_usual(named, usual):
            named = usual
        if named is None or (named is usual and not alone):
            continue
        followers[seat] = False
        own = Group(named, members=seats == seat, public=False, named_by_firms=True)
        same = [group for group in shared if group.mechanism.same_as(named)]
        if alone:
            lone.append(own)
        elif same:
            same[0].members[seat] = True
        else:
            shared.append(own)

    if len(shared) == 1 and not (followers & learners).any():
        shared[0] = replace(shared[0], members=shared[0].members | followers, public=True)
    elif usual is not None and followers.any():
        shared.insert(0, Group(usual, members=followers, public=True, named_by_firms=False))
    joint = scenario.platform.objective == "joint"
    return [replace(group, joint=joint) for group in shared + lone]


def _is_usual(named: Mechanism, usual: Mechanism | None) -> bool:
    """Whether a firm names the scenario's mechanism, either with the same options or with none."""
    if usual is None:
        return False
    return named.same_as(usual) if named.options else named.cls is usual.cls


def _clock_of(mechanism: Mechanism) -> Mechanism:
    """What is left of a mechanism when nobody experiments or reports: the paper's clock."""
    options = {
        name: value
        for name, value in mechanism.options.items()
        if name in ("initial_interval", "growth")
    }
    return replace(mechanism, cls=CDLPlatform, options=options)


class _CopyingEstimator(Estimator):
    """Hands a user's estimator arrays that it may keep or alter, with its learners' sales alone.

    The engine overwrites its sales in place, and the built-in estimators need no copies.
    """

    def __init__(self, inner: Estimator, learners: Bools) -> None:
        self._inner = inner
        self._learners = learners

    def observe(
        self, prices: Floats, sales: Floats, periods: int = 1, squares: Floats | None = None
    ) -> None:
        sales = np.where(self._learners, sales, 0.0)
        if squares is not None:
            squares = np.where(self._learners, squares, 0.0)
        self._inner.observe(prices.copy(), sales, periods, squares)

    def estimate(self) -> Reports:
        return self._inner.estimate()


class PlatformRunner:
    """One platform and its learners' estimator.

    Their code runs inside ``with self``, which times it and turns a fault into an error that names
    the mechanism.

    Args:
        learners: The learners on any platform, ``[firms]``.
        first: The first prices, ``[markets, firms]``.
        limits: The firms' ``min_price``, ``max_price`` and ``cost``.
        known: Attributes that the platform has from the start.

    Attributes:
        learners: The learners on this platform, ``[firms]``.
        seconds: The time that the mechanism has spent learning and choosing prices.
    """

    def __init__(
        self, group: Group, learners: Bools, first: Floats, limits: Sequence[Floats], **known: Any
    ) -> None:
        self.group = group
        self.learners = group.members & learners
        self.seconds = 0.0
        self._period = 0
        mechanism = group.mechanism if self.learners.any() else _clock_of(group.mechanism)
        if group.joint:
            known["owners"] = np.zeros(len(learners), np.int64)
        elif known.get("owners") is not None:
            known["owners"] = np.array(known["owners"], np.int64)
        with self:
            self.platform = mechanism.open(first, *limits, self.learners, **known)
            self._estimator = self.platform.estimator()
        if not type(self._estimator).__module__.startswith("cdl_env."):
            self._estimator = _CopyingEstimator(self._estimator, self.learners)
        self._tells_all_alike = type(self.platform).tell is Platform.tell
        self._told: dict[int, Signal] = {}

    def show_features(self, values: Mapping[str, Floats], seen_by: Mapping[str, Bools]) -> None:
        """Pass on those of the coming period's features that some learner is shown.

        Call it at the start, and then after each ``advance``. It may change the signal.

        Args:
            values: Each feature's values, ``[markets]``.
            seen_by: Who is shown each feature, ``[firms]``.
        """
        shown = {
            name: np.where(seen_by[name], values[name][:, None], 0.0)
            for name in values
            if np.dot(seen_by[name], self.learners)
        }
        if not shown:
            return
        before = self.platform.signal
        with self:
            self.platform.show_features(shown)
        if self.platform.signal is not before:
            self._told = {}

    def signal_for(self, firm: int, last_prices: Floats) -> Signal:
        """What the platform tells one firm. It is asked once for each signal."""
        if self._tells_all_alike:
            return self.platform.signal
        if firm not in self._told:
            with self:
                told = self.platform.tell(firm, last_prices.copy())
                self._check_told(firm, told)
            self._told[firm] = told
        return self._told[firm]

    def advance(self, prices: Floats, sales: Floats, periods: int, squares: Floats) -> bool:
        """Record a span, and say whether reports are now due.

        Leave out a period whose sales are unknown. The platform's clock then waits, so that the
        experiment is made again.
        """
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
            faulty = self.learners & ~np.isfinite(reports.alpha + reports.beta).all(axis=0)
            if faulty.any():
                firm = int(np.argmax(faulty))
                raise ValueError(f"its estimator gave firm {firm} a report that is not finite")
        return reports

    def submit(self, reports: Reports, clairvoyants: Callable[[Floats], Floats] | None) -> None:
        """Let the platform answer, and open its next stage."""
        self._told = {}
        with self:
            self.platform.submit(reports, clairvoyants)

    def _check_told(self, firm: int, told: Signal) -> None:
        whole = self.platform.signal
        if not isinstance(told, Signal) or np.shape(told.prices) != whole.prices.shape:
            raise ValueError("tell must return a Signal with prices of shape [markets, firms]")
        if self.group.members[firm] and (told.prices[:, firm] != whole.prices[:, firm]).any():
            raise ValueError(
                "tell changed a firm's own price. Choose each firm's price in set_prices"
            )

    def __enter__(self) -> None:
        self.seconds -= perf_counter()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.seconds += perf_counter()
        if not isinstance(error, FAULTS) or isinstance(error, SolverError):
            return
        label = self.group.mechanism.label
        reason = f"in period {self._period + 1} raised {describe(error)}"
        if self.group.named_by_firms:
            raise AgentError(int(np.argmax(self.learners)), label, reason) from error
        raise InputError(f"platform.mechanism ({label}) {reason}") from error
