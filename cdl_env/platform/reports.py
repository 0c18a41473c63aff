"""What firms tell the platform: a linear estimate of their demand, α_i − β_i p_i + Σ_j γ_ij p_j."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..support.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Report:
    """One firm's estimate in each market. Change it with ``dataclasses.replace``.

    Attributes:
        alpha: The intercept, ``[markets]``.
        beta: The own-price effect, positive when demand slopes down, ``[markets]``.
        gamma: The cross effects, ``[markets, firms]``. Only those of other learners count.

    Example:
        >>> from dataclasses import replace
        >>> import numpy as np
        >>> from cdl_env import Report
        >>> honest = Report(alpha=np.array([4.0]), beta=np.array([1.0]), gamma=np.zeros((1, 2)))
        >>> replace(honest, alpha=1.5 * honest.alpha).alpha
        array([6.])
    """

    alpha: Floats
    beta: Floats
    gamma: Floats

    def take(self, rows: Ints | slice) -> Self:
        """The report for some of the markets."""
        return replace(self, alpha=self.alpha[rows], beta=self.beta[rows], gamma=self.gamma[rows])


@dataclass(frozen=True)
class Reports:
    """All firms' estimates. Rows of firms that are not learners are ignored.

    Attributes:
        alpha: ``[markets, firms]``.
        beta: ``[markets, firms]``.
        gamma: ``[markets, firms, firms]``. Entry ``[k, i, j]`` is the effect of j's price on i's
            demand.
        noise: Each firm's estimate of its shocks' standard deviation, ``[markets, firms]``, for
            the mechanisms that ask for it.

    Example:
        >>> import numpy as np
        >>> from cdl_env.platform import Reports
        >>> reports = Reports(np.array([[4.0, 5.0]]), np.ones((1, 2)), np.zeros((1, 2, 2)))
        >>> reports.of(1).alpha
        array([5.])
    """

    alpha: Floats
    beta: Floats
    gamma: Floats
    noise: Floats | None = None

    def of(self, firm: int) -> Report:
        """A copy of one firm's report."""
        return Report(
            alpha=self.alpha[:, firm].copy(),
            beta=self.beta[:, firm].copy(),
            gamma=self.gamma[:, firm].copy(),
        )

    def put(self, firm: int, report: Report) -> None:
        """Replace one firm's report, whose values may be anything that broadcasts."""
        self.alpha[:, firm] = report.alpha
        self.beta[:, firm] = report.beta
        self.gamma[:, firm] = report.gamma


def check_report(report: Report, markets: int, firms: int) -> None:
    """Raise ``ValueError`` unless ``report`` is finite and fits this many markets and firms."""
    if not isinstance(report, Report):
        raise ValueError(f"a report must be a cdl_env.Report, not {type(report).__name__}")
    for name, shape in (("alpha", (markets,)), ("beta", (markets,)), ("gamma", (markets, firms))):
        values = getattr(report, name)
        try:
            if np.shape(values) != shape:
                values = np.broadcast_to(values, shape)
            finite = bool(np.isfinite(values).all())
        except (TypeError, ValueError):
            finite = False
        if not finite:
            raise ValueError(f"the report's {name} must be finite numbers of shape {list(shape)}")


def check_reports(reports: Reports, markets: int, learners: Bools) -> None:
    """Raise ``ValueError`` unless the arrays have their shapes, and are finite for the learners."""
    firms = len(learners)
    arrays = reports.alpha, reports.beta, reports.gamma
    shapes = [getattr(values, "shape", None) for values in arrays]
    if shapes != [(markets, firms), (markets, firms), (markets, firms, firms)]:
        raise ValueError(
            f"reports: alpha and beta must be arrays of shape {[markets, firms]}, and gamma of "
            f"shape {[markets, firms, firms]}. The first axis is the market, even if there is only "
            "one"
        )
    if not all(np.isfinite(values).all() for values in arrays):
        for firm in np.flatnonzero(learners).tolist():
            check_report(reports.of(firm), markets, firms)
