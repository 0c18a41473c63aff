"""How the pages of ``cdl compare`` state the outcome of paired tests."""

from collections.abc import Sequence

import numpy as np

from ...harness.statistics import Estimate
from ...report.page import Marked, number
from ...support.arrays import Floats


def leader(agents: Sequence[str], scores: Floats) -> str:
    """The agent whose ``scores``, ``[agents, markets]``, are significantly above all others'."""
    best = int(np.nanmean(scores, axis=1).argmax())
    rounding = 1e-9 * np.nanmean(np.abs(scores))
    for other in np.delete(scores, best, axis=0):
        low, _ = Estimate.of(scores[best] - other).ci95
        if low is None or low <= rounding:
            return "too close to call"
    return agents[best]


def bold_if_significant(text: str, p: float | None) -> str:
    """A cell, which is bold if its test rejects at 5%."""
    return Marked(text) if p is not None and p < 0.05 else text


def p_text(p: float | None) -> str:
    """A p-value to three decimals."""
    return "<0.001" if p is not None and p < 0.001 else number(p, ".3f")
