"""The best random price that one of two firms can commit to, if its rival best-responds to it.

With U and R the two firms' profits, the leader chooses probabilities x over its prices i, and
the price q that its rival is to post:

    maximise Σ_i x_i U(i, q)   subject to   Σ_i x_i [R(i, k) − R(i, q)] ≤ 0 for every price k.

That is one linear programme for each q. Few need solving, because multipliers λ ≥ 0 from any one
of them bound all the others:

    value(q) ≤ max_i [U(i, q) − Σ_k λ_k (R(i, k) − R(i, q))].

The prices k include one just above q and one just below it. Without those, a grid would break
near-ties in the leader's favour, and its gain would come out too high.
"""

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Floats
from ..support.grid import steps_in
from .market import Market
from .responses import SolverError

#: A price step that allows at most this many prices has all of them tried.
MOST_PRICES = 250
_EVEN_PRICES = 100
_PRICES_BY_MARGIN = 100
_NUDGE = 1e-4  # how far a price just beside q is from it, as a share of the margin
_TOLERANCE = 1e-4  # of the leader's profit
_SLACK = 1e-6  # a gain of the rival's that is only the solver's rounding
_FINE = 1e4  # what breaking the constraints costs, so that every programme has multipliers


@dataclass(frozen=True)
class Commitment:
    """A random price in one market.

    Attributes:
        prices: The leader's prices, ascending.
        probabilities: How likely each is.
        rival_price: The rival's best response to them.
        profit: The leader's expected profit.
        rival_profit: The rival's.
    """

    prices: Floats
    probabilities: Floats
    rival_price: float
    profit: float
    rival_profit: float


def no_commitment_reason(market: Market) -> str | None:
    """Why these markets have no best commitment, if so. It completes "It is null where ..."."""
    if market.cost.shape[1] != 2:
        return "there are not exactly two firms"
    if market.multiproduct:
        return "both firms have one owner"
    if market.stock is not None:
        return "stock is limited"
    if market.features:
        return "demand can follow features"
    if market.rules:
        return "a rule of your own may treat a varying price unlike one that is held"
    if market.cheapest_share and (_grid_sizes(market) > MOST_PRICES).any():
        return f"demand jumps to the cheapest seller, and there are over {MOST_PRICES} prices"
    return None


def best_commitments(market: Market, leader: int, shade: float = 0.0) -> list[Commitment]:
    """Find the best commitment in each market, on about 200 prices for each firm.

    Args:
        market: Markets of two firms. If demand moves, they are taken as they are now.
        leader: The seat of the firm that commits.
        shade: Any other price than the intended one must cost the rival at least this share of
            what the same mistake would cost it against a steady price.

    Raises:
        ValueError: If the markets have no best commitment.

    Example:
        >>> import numpy as np
        >>> from cdl_env import load_scenario
        >>> from cdl_env.market.commitment import best_commitments
        >>> from cdl_env.simulation.draws import draw_markets
        >>> scenario = load_scenario("linear", alpha=4, beta=1, gamma=0.6)
        >>> (best,) = best_commitments(draw_markets(scenario, np.arange(1)), leader=0)
        >>> round(best.profit, 2)
        8.24
    """
    if reason := no_commitment_reason(market):
        raise ValueError(f"no best commitment is known where {reason}")
    distinct, places = market.distinct()
    solved = [_solve(_Payoffs(market.take(np.array([row])), leader, shade)) for row in distinct]
    return [solved[place] for place in places]


class _Payoffs:
    """One market's profits on a grid. Tables are ``[leader's prices, rival's prices]``."""

    def __init__(self, market: Market, leader: int, shade: float) -> None:
        self._market = market
        self._leader = leader
        self.prices = _prices(market, leader)
        self.rival_prices = _prices(market, 1 - leader)
        self.own, self.rival = self._profits(self.rival_prices)
        self._rival_scale = np.abs(self.rival).max() or 1.0
        self._kept = 1 - shade * _steady_losses(self.rival)
        self._nudges = [self._gain_from_nudge(sign) for sign in (-1, 1)]

    def temptation(self, intended: int, others: list[int] | slice) -> Floats:
        """What the rival gains by other prices than the intended one, ``[prices, others]``."""
        allowed = self.rival[:, [intended]] * self._kept[intended, others]
        return (self.rival[:, others] - allowed) / self._rival_scale

    def constraints(self, intended: int, others: list[int]) -> Floats:
        """``temptation``, after that of the two prices just beside the intended one."""
        beside = [gains[:, intended] for gains in self._nudges]
        return np.column_stack([*beside, self.temptation(intended, others)])

    def weighted_constraints(self, others: list[int], weights: Floats) -> Floats:
        """The weighted sum of ``constraints`` for every intended price at once, as a table."""
        down, up = self._nudges
        near, far = np.split(weights, [2])
        tempting = (self.rival[:, others] @ far)[:, None]
        allowed = self.rival * (self._kept[:, others] @ far)
        return near[0] * down + near[1] * up + (tempting - allowed) / self._rival_scale

    def _profits(self, rival_prices: Floats) -> tuple[Floats, Floats]:
        pairs = np.empty((len(self.prices), len(rival_prices), 2))
        pairs[:, :, self._leader] = self.prices[:, None]
        pairs[:, :, 1 - self._leader] = rival_prices
        copies = self._market.take(np.zeros(pairs.size // 2, np.int64))
        profits = copies.profit(pairs.reshape(-1, 2)).reshape(pairs.shape)
        return profits[:, :, self._leader], profits[:, :, 1 - self._leader]

    def _gain_from_nudge(self, sign: int) -> Floats:
        """What the rival gains by the nearest price below or above each of its own, per margin."""
        market = self._market
        seat = 1 - self._leader
        prices = self.rival_prices
        margins = np.maximum(prices - market.cost[0, seat], np.gradient(prices))
        step = _NUDGE * margins if market.price_step is None else market.price_step[0, seat]
        nudged = np.clip(prices + sign * step, prices[0], prices[-1])
        gains = self._profits(nudged)[1] - self.rival
        return gains / self._rival_scale * margins / step


def _steady_losses(rival: Floats) -> Floats:
    """The share of its profit that the rival loses by each price, ``[intended, other]``.

    That is against the one price of the leader's at which the intended price is nearest to best.
    """
    best = rival.max(axis=1, keepdims=True)
    shares = rival / np.where(best > 0, best, np.inf)
    steady = shares[shares.argmax(axis=0)]
    return np.clip(steady.diagonal()[:, None] - steady, 0.0, 1.0)


def _solve(payoffs: _Payoffs) -> Commitment:
    """Solve for the rival's price with the highest bound, until no bound beats the best value.

    A programme has only the constraints that some earlier solution broke.
    """
    own = payoffs.own / (np.abs(payoffs.own).max() or 1.0)
    bounds = own.max(axis=0)
    tempting: list[int] = []
    best = None
    enough = -np.inf
    while bounds.max() > enough:
        intended = int(bounds.argmax())
        constraints = payoffs.constraints(intended, tempting)
        chances, multipliers = _programme(own[:, intended], constraints)
        relaxed = own - payoffs.weighted_constraints(tempting, multipliers)
        bounds = np.minimum(bounds, relaxed.max(axis=0))

        gains = chances @ payoffs.temptation(intended, slice(None))
        if (chances @ constraints).max() > _SLACK:  # no commitment makes this the best response
            bounds[intended] = -np.inf
        elif gains.max() > _SLACK:
            tempting += _peaks(gains)
        else:
            bounds[intended] = -np.inf
            value = float(chances @ own[:, intended])
            if value > enough:
                best = _commitment(payoffs, intended, chances)
                enough = value + _TOLERANCE * abs(value)
    if best is None:
        raise SolverError("found no commitment that leaves the rival one best price. Lower shade")
    return best


def _programme(profits: Floats, constraints: Floats) -> tuple[Floats, Floats]:
    """The best probabilities x with x @ constraints ≤ 0, and the constraints' multipliers."""
    from scipy.optimize import linprog

    # The last variable is the most by which any constraint is broken.
    rows = constraints.shape[1]
    solved = linprog(
        np.append(-profits, _FINE),
        A_ub=np.column_stack([constraints.T, -np.ones(rows)]),
        b_ub=np.zeros(rows),
        A_eq=[np.append(np.ones(len(profits)), 0.0)],
        b_eq=[1.0],
        options={"presolve": False},
    )
    if not solved.success:
        raise SolverError(f"the search for the best commitment failed: {solved.message}")
    return solved.x[:-1], np.maximum(-solved.ineqlin.marginals, 0.0)


def _peaks(gains: Floats) -> list[int]:
    """Where a gain is positive, and no lower than its neighbours."""
    padded = np.pad(gains, 1, constant_values=_SLACK)
    highest = (gains > _SLACK) & (gains >= padded[:-2]) & (gains >= padded[2:])
    return np.flatnonzero(highest).tolist()


def _commitment(payoffs: _Payoffs, intended: int, chances: Floats) -> Commitment:
    used = chances > 0
    return Commitment(
        prices=payoffs.prices[used],
        probabilities=chances[used] / chances[used].sum(),
        rival_price=float(payoffs.rival_prices[intended]),
        profit=float(chances @ payoffs.own[:, intended]),
        rival_profit=float(chances @ payoffs.rival[:, intended]),
    )


def _grid_sizes(market: Market) -> Floats:
    """How many prices each firm can post, ``[markets, firms]``."""
    if market.price_step is None:
        return np.full(market.cost.shape, np.inf)
    return steps_in(market.min_price, market.max_price, market.price_step) + 1


def _prices(market: Market, seat: int) -> Floats:
    """A firm's prices in one market: all of a coarse grid, or else many near Nash and some far."""
    low, high = market.min_price[0, seat], market.max_price[0, seat]
    count = _grid_sizes(market)[0, seat]
    if count <= MOST_PRICES:
        assert market.price_step is not None
        return np.minimum(low + market.price_step[0, seat] * np.arange(count), high)
    usual = market.typical_prices[0, seat]
    margin = max(usual - market.cost[0, seat], 1e-6 * (high - low))
    widest = max((high - usual) / margin + 1, 2.0)
    by_margin = usual + margin * (np.geomspace(1, widest, _PRICES_BY_MARGIN) - 1)
    prices = np.clip(np.append(np.linspace(low, high, _EVEN_PRICES), by_margin), low, high)
    copies = market.take(np.zeros(len(prices), np.int64))
    return np.unique(copies.on_grid(copies.shaped(prices[:, None]))[:, seat])
