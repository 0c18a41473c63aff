"""Pricing several products for their owner's total profit.

With H_jk = 1 where two different products have one owner, product j's price is best where

    α_j − 2β_j p_j + β_j c_j + Σ_k γ_jk p_k + Σ_k H_jk (p_k − c_k) γ_kj = 0.

The last sum is the profit that j's siblings recapture when its price rises. It is linear in their
prices, so the owners' game is a game among single firms with other intercepts and cross effects.
"""

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from .reports import Reports


def siblings_among(learners: Bools, owners: Ints | None) -> Bools | None:
    """H, ``[firms, firms]``, or ``None`` if it is all 0. Only learners count."""
    if owners is None:
        return None
    owners = np.asarray(owners)
    if owners.shape != learners.shape:
        raise ValueError(f"owners: give an owner for each of the {len(learners)} firms")
    siblings = (owners[:, None] == owners) & learners[:, None] & learners
    np.fill_diagonal(siblings, False)
    return siblings if siblings.any() else None


def for_owners(reports: Reports, cost: Floats, siblings: Bools | None) -> Reports:
    """Reports under which each firm's own best response is the one that is best for its owner."""
    if siblings is None:
        return reports
    recaptured = np.where(siblings, reports.gamma.swapaxes(1, 2), 0.0)
    return Reports(
        alpha=reports.alpha - (recaptured * cost[:, None]).sum(axis=2),
        beta=reports.beta,
        gamma=reports.gamma + recaptured,
    )
