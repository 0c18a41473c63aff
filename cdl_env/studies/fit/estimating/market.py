"""Turning estimates into a market: its firms, their costs and price ranges, and draws of the demand curve."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ....market import Market, SolverError
from ....market.families import FAMILIES
from ....support.arrays import Bools, Floats
from ..options import Options
from ..panel import NO_SPREAD, Panel
from .uncertainty import Estimates

#: How far the range goes beyond the observed prices.
RANGE_MARGIN = 0.1
DRAWS = 400
_MOST_EFFECTS = (
    40_000  # price effects in all the default draws together, which every later command must read
)
_FEW_FIRMS = 10  # with more firms, finding the joint monopoly of every draw takes minutes
_DIGITS = 6
_FULL_WIDTH_ROUNDS, _ROUNDS = 10, 40
_MOST_SALES = 1e9  # times those at the mean prices

Parameters = dict[str, Floats]


class FittedMarket:
    """The market that a fit supports. Arrays have an entry for each product unless they say otherwise.

    A product that is held is not a firm. It stays at its recent price, which becomes part of the others' demand.

    Attributes:
        held: Why a product is held, as a key of ``checks.HELD``, or ``""`` for a firm.
        point: The firms' parameters as estimated, ``[1, firms, ...]``.
        draws: Their draws from the estimates' uncertainty, ``[draws, firms, ...]``.
        redrawn: The share of first draws that could not be played.
        nash: The Nash prices at ``point`` and then in each draw. NaN for a product that is held.
    """

    def __init__(self, estimates: Estimates, hold: Sequence[int], options: Options) -> None:
        self._estimates, panel = estimates, estimates.model.panel
        self.curve = estimates.model.curve
        own = np.where(panel.identified, np.diag(estimates.elasticities[0]), np.nan)
        cost, self.cost_source = _unit_costs(panel, own, options.margin)
        self.cost, self.recent = rounded(cost), rounded(panel.recent(panel.price))
        self.lowest, self.highest = panel.price.min(axis=0), panel.price.max(axis=0)
        self.min_price = np.fmax(self.cost, rounded((1 - RANGE_MARGIN) * self.lowest))
        self.max_price = rounded((1 + RANGE_MARGIN) * self.highest)
        self.first_price = np.minimum(np.maximum(self.recent, self.min_price), self.max_price)
        reasons = {  # the first that applies is given
            "asked": np.isin(np.arange(len(own)), hold),
            "constant": panel.price_moves.std(axis=0) < NO_SPREAD,
            "tied": ~panel.identified,
            "upward": own > -1e-6,
            "high_cost": self.cost >= self.highest,
        }
        self.held = np.select(list(reasons.values()), list(reasons), "").astype(object)
        self.redrawn, self.nash = 0.0, np.full((2, len(own)), np.nan)
        while self.firms.any():  # hold further products until the market as estimated can be played
            self.point = self._parameters(np.zeros((1, estimates.size)))
            nash, sales = self._solve(self.point, played=np.array([True]))
            if (sales > 0).all():
                self._draw(nash[0], options)
                break
            # Hold the firm that sells least. If there is no solution, hold the one with the widest interval.
            widths = np.diag(np.ptp(estimates.elasticities, axis=0))
            worst = -sales[0] if np.isfinite(nash).all() else widths[self.firms]
            self.held[np.flatnonzero(self.firms)[np.argmax(worst)]] = "no_equilibrium"

    @property
    def firms(self) -> Bools:
        """Which products are firms."""
        return self.held == ""

    def _draw(self, nash_at_point: Floats, options: Options) -> None:
        """Draw markets, and redraw those that cannot be played. Late rounds shrink the draws toward the estimates."""
        kept = (
            min(DRAWS, _MOST_EFFECTS // len(nash_at_point) ** 2)
            if options.draws is None
            else options.draws
        )
        count, random = max(kept, DRAWS), np.random.default_rng(options.seed)
        draws = {name: np.repeat(values, count, axis=0) for name, values in self.point.items()}
        nash, todo = np.tile(nash_at_point, (1 + count, 1)), np.arange(count)
        for done in range(_ROUNDS):
            width = 0.8 ** max(done - _FULL_WIDTH_ROUNDS, 0)
            trial = self._parameters(width * self._estimates.errors(len(todo), random))
            prices, sales = self._solve(trial, played=todo < kept)
            good = (sales > 0).all(axis=1)
            for name, values in trial.items():
                draws[name][todo[good]] = values[good]
            nash[1 + todo[good]], todo = prices[good], todo[~good]
            self.redrawn = max(self.redrawn, len(todo) / count)
            if not todo.size:
                break
        self.draws = {name: values[:kept] for name, values in draws.items()}
        self.nash = np.full((1 + count, len(self.cost)), np.nan)
        self.nash[:, self.firms] = nash

    def _parameters(self, errors: Floats) -> Parameters:
        with np.errstate(all="ignore"):
            each = [
                self.curve.parameters(*self._estimates.shifted(error), self.recent, self.firms)
                for error in errors
            ]
            return {name: rounded(np.array([one[name] for one in each])) for name in each[0]}

    def _solve(self, parameters: Parameters, played: Bools) -> tuple[Floats, Floats]:
        """Return the Nash prices and the sales there, ``[draws, firms]``, with NaN for a market that cannot be played.

        Args:
            played: Which draws go into the scenario, and so need a joint monopoly too.
        """
        shape = parameters["beta"].shape
        limits = (self.cost, self.min_price, self.max_price)
        cost, low, high = (np.tile(values[self.firms], (shape[0], 1)) for values in limits)
        curve = {name: values for name, values in parameters.items() if name != "size"}
        market = Market(
            FAMILIES[self.curve.family], curve, cost, low, high, floored=self.curve.additive
        )
        valid = (parameters["beta"] > 1e-14).all(axis=1)
        for values in parameters.values():
            valid &= (np.abs(values) < 1e14).reshape(shape[0], -1).all(axis=1)
        if (
            "gamma" in curve
        ):  # each firm sells most at its lowest price and a corner of the others' ranges
            for firm, units in enumerate(self._estimates.units[self.firms]):
                corner = np.where(curve["gamma"][:, firm] > 0, high, low)
                valid &= market.mean_demand(corner)[:, firm] < _MOST_SALES * units
        prices, sales = np.full((2, *shape), np.nan)
        batches = [np.flatnonzero(valid)] if valid.any() else []
        while batches:
            rows = batches.pop()
            part = market.take(rows)
            try:
                if played[rows].any() and shape[1] <= _FEW_FIRMS:
                    _ = market.take(rows[played[rows]]).monopoly_prices
                prices[rows] = part.nash_prices
                sales[rows] = part.mean_demand(prices[rows])
            except SolverError:
                batches += np.array_split(rows, 2) if len(rows) > 1 else []
        return prices, sales


def _unit_costs(
    panel: Panel, elasticity: Floats, margin: float | None
) -> tuple[Floats, NDArray[np.object_]]:
    """Return each product's cost (NaN if it cannot be found) and the source of that cost.

    ``recorded`` is the mean over the last periods with a record. ``margin`` takes that share off the mean price.
    ``implied`` makes the mean price p a best response: c = p (1 + 1 / elasticity), which is negative where demand is
    inelastic, and then stops at 0.
    """
    recent = np.array(
        [panel.take(c > 0).recent(c[c > 0]) if (c > 0).any() else np.nan for c in panel.cost.T]
    )
    implied = np.maximum(
        panel.mean_price * (1 + 1 / np.where(elasticity < 0, elasticity, np.nan)), 0.0
    )
    # Beside real costs or a margin, a recorded 0 stands for an unknown cost.
    cases = [
        np.isfinite(recent),
        np.full(len(recent), margin is not None),
        (panel.cost == 0).any(axis=0),
    ]
    costs = np.select(cases, [recent, panel.mean_price * (1 - (margin or 0)), 0.0], implied)
    return costs, np.select(cases, ["recorded", "margin", "recorded"], "implied").astype(object)


def rounded(values: Floats, digits: int = _DIGITS) -> Floats:
    """Round values to the digits that the scenario file holds."""
    return np.array(
        [float(f"{value:.{digits}g}") + 0.0 for value in values.ravel().tolist()]
    ).reshape(values.shape)
