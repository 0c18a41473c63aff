"""Turning estimates into a market: its firms, their costs and price ranges, and draws of the demand curve."""

from collections.abc import Sequence

import numpy as np

from ....market import Market, SolverError
from ....market.families import FAMILIES
from ....support.arrays import Bools, Floats
from ..options import Options
from ..panel import Panel
from .uncertainty import Estimates
from .variation import Variation

#: How far the range goes beyond the observed prices.
RANGE_MARGIN = 0.1
DRAWS = 400
_MOST_EFFECTS = 40_000  # price effects in all the default draws together, which every later command must read
_FEW_FIRMS = 10  # with more firms, finding the joint monopoly of every draw takes minutes
_DIGITS = 6
_FULL_WIDTH_ROUNDS, _ROUNDS = 10, 40
_MOST_SALES = 1e9  # times those at the mean prices

Parameters = dict[str, Floats]


class FittedMarket:
    """The market that a fit supports. Arrays have an entry for each product unless they say otherwise.

    A product that is held is not a firm. It stays at its recent price, which becomes part of the others' demand.

    Attributes:
        held: The reason for each such product, as a key of ``checks.HELD``.
        point: The firms' parameters as estimated, ``[1, firms, ...]``.
        draws: Their draws from the estimates' uncertainty, ``[draws, firms, ...]``.
        redrawn: The share of first draws that could not be played.
        nash: The Nash prices at ``point`` and then in each draw. NaN for a product that is held.
    """

    def __init__(self, estimates: Estimates, variation: Variation, hold: Sequence[int], options: Options) -> None:
        self._estimates, panel = estimates, estimates.model.panel
        self.family = estimates.model.curve.family
        self.floor = estimates.model.curve.additive
        own = np.where(variation.identified, np.diag(estimates.elasticities[0]), np.nan)
        cost, self.cost_source = _unit_costs(panel, own, options.margin)
        self.cost, self.recent = rounded(cost), rounded(panel.recent(panel.price))
        self.lowest, self.highest = panel.price.min(axis=0), panel.price.max(axis=0)
        self.min_price = np.fmax(self.cost, rounded((1 - RANGE_MARGIN) * self.lowest))
        self.max_price = rounded((1 + RANGE_MARGIN) * self.highest)
        self.first_price = np.minimum(np.maximum(self.recent, self.min_price), self.max_price)
        reasons = {
            "asked": np.isin(np.arange(len(own)), hold),
            "constant": variation.constant,
            "tied": ~variation.identified,
            "upward": own > -1e-6,
            "high_cost": self.cost >= self.highest,
        }
        self.held: dict[int, str] = {}
        for reason, which in reasons.items():
            self.held = dict.fromkeys(np.flatnonzero(which).tolist(), reason) | self.held
        self.point: Parameters = {}
        self.draws: Parameters = {}
        self.redrawn, self.nash = 0.0, np.full((2, len(own)), np.nan)
        self._hold_until_solvable()
        if self.firms.any():
            usual = min(DRAWS, _MOST_EFFECTS // int(self.firms.sum()) ** 2)
            kept = usual if options.draws is None else options.draws
            self._draw(max(kept, DRAWS), kept, np.random.default_rng(options.seed))
            self.draws = {name: values[:kept] for name, values in self.draws.items()}

    @property
    def firms(self) -> Bools:
        """Which products are firms."""
        return ~np.isin(np.arange(len(self.cost)), list(self.held))

    def _hold_until_solvable(self) -> None:
        """Hold further products until the market as estimated can be played."""
        while self.firms.any():
            self.point = self._parameters(np.zeros((1, self._estimates.size)))
            nash, sales = self._solve(self.point, played=np.array([True]))
            if (sales > 0).all():
                self.nash[:, self.firms] = nash
                return
            # Hold the firm that sells least. If there is no solution, hold the one with the widest interval.
            estimate = self._estimates.elasticities
            worst = -sales[0] if np.isfinite(nash).all() else np.diag(estimate[2] - estimate[1])[self.firms]
            self.held[int(np.flatnonzero(self.firms)[np.argmax(worst)])] = "no_equilibrium"

    def _draw(self, count: int, kept: int, random: np.random.Generator) -> None:
        """Draw markets, and redraw those that cannot be played. Late rounds shrink the draws toward the estimates."""
        self.draws = {name: np.repeat(values, count, axis=0) for name, values in self.point.items()}
        nash = np.repeat(self.nash[:1, self.firms], 1 + count, axis=0)
        todo = np.arange(count)
        for done in range(_ROUNDS):
            width = 0.8 ** max(done - _FULL_WIDTH_ROUNDS, 0)
            trial = self._parameters(width * self._estimates.errors(len(todo), random))
            prices, sales = self._solve(trial, played=todo < kept)
            good = (sales > 0).all(axis=1)
            for name, values in trial.items():
                self.draws[name][todo[good]] = values[good]
            nash[1 + todo[good]], todo = prices[good], todo[~good]
            self.redrawn = max(self.redrawn, len(todo) / count)
            if not todo.size:
                break
        self.nash = np.full((1 + count, len(self.cost)), np.nan)
        self.nash[:, self.firms] = nash

    def _parameters(self, errors: Floats) -> Parameters:
        curve, firms = self._estimates.model.curve, self.firms
        with np.errstate(all="ignore"):
            each = [curve.parameters(*self._estimates.shifted(error), self.recent, firms) for error in errors]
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
        market = Market(FAMILIES[self.family], curve, cost, low, high, floored=self.floor)
        valid = (parameters["beta"] > 1e-14).all(axis=1)
        for values in parameters.values():
            valid &= (np.abs(values) < 1e14).reshape(shape[0], -1).all(axis=1)
        if "gamma" in curve:  # each firm sells most at its lowest price and a corner of the others' ranges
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


def _unit_costs(panel: Panel, elasticity: Floats, margin: float | None) -> tuple[Floats, list[str]]:
    """Return each product's cost (NaN if it cannot be found) and the source of that cost.

    ``recorded`` is the mean over the last periods with a record. ``margin`` takes that share off the mean price.
    ``implied`` makes the mean price p a best response: c = p (1 + 1 / elasticity), which is negative where demand is
    inelastic, and then stops at 0.
    """
    costs, sources = [], []
    for product, price in enumerate(panel.mean_price):
        recorded = panel.cost[:, product]
        if (recorded > 0).any():  # among real costs, a 0 stands for an unknown one
            cost, source = panel.take(recorded > 0).recent(panel.cost[recorded > 0])[product], "recorded"
        elif margin is not None:
            cost, source = price * (1 - margin), "margin"
        elif (recorded == 0).any():
            cost, source = 0.0, "recorded"
        else:
            cost = max(price * (1 + 1 / elasticity[product]), 0.0) if elasticity[product] < 0 else np.nan
            source = "implied"
        costs.append(cost)
        sources.append(source)
    return np.array(costs), sources


def rounded(values: Floats, digits: int = _DIGITS) -> Floats:
    """Round values to the digits that the scenario file holds."""
    return np.array([float(f"{value:.{digits}g}") + 0.0 for value in values.ravel().tolist()]).reshape(values.shape)
