"""How far to move a price: the rules that the mechanisms share, but for the paper's.

None has a unit. Arrays are ``[markets, firms]``. A ``span`` is the width of the price range, or of
the part of it that is in question.
"""

import math

import numpy as np

from ..support.arrays import Floats
from .base import Platform
from .owners import for_owners
from .reports import Reports

#: A margin counts as at least this share of the span, so that a price can pass its cost.
LEAST_MARGIN = 1e-4
# δ is at least this share of the margin.
_LEAST_DELTA = 1e-6
# A stage may lower a price by this share of its margin.
_FALL = 0.9
# It may raise a price by this multiple of its margin.
_RISE = 4.0
# Or by this share of the span: a run of stages without a sale can leave next to no margin.
_LEAST_RISE = 0.1


def margin_at(platform: Platform, prices: Floats, span: Floats) -> Floats:
    """The scale of a firm's price moves. It is never 0."""
    return np.maximum(np.abs(prices - platform.cost), LEAST_MARGIN * span)


def bounded(delta: Floats, margin: Floats, most: float) -> Floats:
    """Keep δ above 0 and at most ``most`` times the margin. A NaN becomes that largest value."""
    return np.fmax(np.fmin(delta, most * margin), _LEAST_DELTA * margin)


def centred(platform: Platform, prices: Floats, delta: Floats) -> Floats:
    """The nearest prices to these that leave room for ±δ."""
    return np.minimum(np.maximum(prices, platform.min_price + delta), platform.max_price - delta)


def within_reach(
    platform: Platform, centre: Floats, delta: Floats, span: Floats
) -> tuple[Floats, Floats]:
    """The lowest and highest prices for which to trust a report made at ``centre`` ± δ."""
    reach = np.maximum(margin_at(platform, centre, span), delta)
    low = centre - _FALL * reach
    high = centre + np.maximum(_RISE * reach, _LEAST_RISE * span)
    return np.maximum(low, platform.min_price), np.minimum(high, platform.max_price)


def best_responses(platform: Platform, reports: Reports, prices: Floats) -> Floats:
    """Each learner's best price by the reports, if the other learners post these ``prices``.

    It is the best for the learner's owner, and ignores the limits.
    """
    others = platform.learners & ~np.eye(len(platform.learners), dtype=bool)
    with np.errstate(all="ignore"):
        game = for_owners(reports, platform.cost, platform.siblings)
        from_rivals = np.where(others, game.gamma * prices[:, None], 0.0).sum(axis=2)
        return ((game.alpha + from_rivals) / game.beta + platform.cost) / 2


def share_at_limit(platform: Platform, best: Floats, error: Floats, period: float) -> Floats:
    """The share of its usual δ² that each firm should spend. It is 1, but at a price limit.

    There it falls to 0 once the ``best`` response lies √(ln t) times its ``error`` beyond the
    limit. At a limit that binds, an experiment costs in proportion to δ rather than δ², and changes
    no price. The threshold rises with time, so that a firm that stopped by mistake starts again.
    """
    prices = platform.base_prices
    held = (prices == platform.min_price) | (prices == platform.max_price)
    if not held.any():
        return np.ones(held.shape)
    beyond = np.where(held, np.nan_to_num((best - prices) / error), 0.0)
    return np.maximum(1 - beyond**2 / math.log(period), 0.0) ** 4


def check_extras(platform: Platform, mechanism: str, reports: Reports, *names: str) -> None:
    """Raise ``ValueError`` unless these further fields of the reports are usable for learners."""
    shape = platform.base_prices.shape
    for name in names:
        given = np.asarray(getattr(reports, name, None), float)
        usable = np.isfinite(given) & (given >= 0)
        if given.shape != shape or not usable.all(where=platform.learners):
            raise ValueError(
                f"the reports' {name} must be finite numbers, at least 0, of shape {list(shape)}: "
                f"the {mechanism} mechanism sizes its experiments by it. The platform's "
                "estimator() provides it"
            )
