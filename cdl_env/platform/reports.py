"""What firms tell the platform: a linear estimate of their demand, α_i − β_i p_i + Σ_j γ_ij p_j."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..support.arrays import Floats, Ints


@dataclass(frozen=True)
class Report:
    """One firm's estimate in each market. Change it with ``dataclasses.replace``.

    Attributes:
        alpha: The intercept, ``[markets]``.
        beta: The own-price effect, positive when demand slopes down, ``[markets]``.
        gamma: The cross effects, ``[markets, firms]``. Only those of other learners count.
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
        gamma: ``[markets, firms, firms]``; entry ``[k, i, j]`` is the effect of j's price on i's demand.
        noise: Each firm's estimate of its shocks' standard deviation, ``[markets, firms]``, for the
            mechanisms that ask for it.
    """

    alpha: Floats
    beta: Floats
    gamma: Floats
    noise: Floats | None = None

    def of(self, firm: int) -> Report:
        """A copy of one firm's report."""
        return Report(
            self.alpha[:, firm].copy(), self.beta[:, firm].copy(), self.gamma[:, firm].copy()
        )

    def put(self, firm: int, report: Report) -> None:
        """Replace one firm's report; its values may be anything that broadcasts to the right shapes."""
        self.alpha[:, firm], self.beta[:, firm], self.gamma[:, firm] = (
            report.alpha,
            report.beta,
            report.gamma,
        )


def check_report(report: Report, markets: int, firms: int) -> None:
    """Raise ``ValueError`` unless ``report`` is finite and fits this many markets and firms."""
    if not isinstance(report, Report):
        raise ValueError(f"a report must be a cdl_env.Report, not {type(report).__name__}")
    for name, shape in (("alpha", (markets,)), ("beta", (markets,)), ("gamma", (markets, firms))):
        try:
            values = getattr(report, name)
            finite = np.isfinite(
                values if np.shape(values) == shape else np.broadcast_to(values, shape)
            ).all()
        except (TypeError, ValueError):
            finite = False
        if not finite:
            raise ValueError(f"the report's {name} must be finite numbers of shape {list(shape)}")
