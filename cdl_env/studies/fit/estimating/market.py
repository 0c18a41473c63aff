"""Turning estimates into a market: its firms, their costs and ranges, and draws of the curve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....market import Market, SolverError
from ....market.families import FAMILIES
from ....support.arrays import Bools, Floats
from ..options import Options
from ..panel import NO_SPREAD
from .costs import unit_costs
from .features import fitted_features
from .uncertainty import Estimates

#: How far the range goes beyond the observed prices.
RANGE_MARGIN = 0.1
DRAWS = 400
_MOST_EFFECTS = 40_000  # price effects in all default draws, which every later command must read
_FEW_FIRMS = 10  # with more firms, finding the joint monopoly of every draw takes minutes
_DIGITS = 6
_ROUNDS = 40
_FULL_WIDTH_ROUNDS = 10
_MOST_SALES = 1e9  # times those at the mean prices

#: Arrays by name, each ``[draws, firms, ...]``.
Parameters = dict[str, Floats]


class Curves(NamedTuple):
    """Demand curves as a scenario states them: where every feature is 0, and what each adds."""

    parameters: Parameters
    effects: Parameters


class FittedMarket:
    """The market that a fit supports. Arrays have an entry for each product.

    A product that is held is not a firm. It stays at its recent price, which becomes part of the
    others' demand.

    Attributes:
        held: Why a product is held, as a key of ``checks.HELD``, or ``""`` for a firm.
        nash: The Nash prices at the estimates and the mean controls. NaN for a held product.
        drawn_nash: The same in draws from the estimates' uncertainty, ``[draws, products]``.
        redrawn: The share of first draws that could not be played.
    """

    def __init__(self, estimates: Estimates, hold: Sequence[int], options: Options) -> None:
        self._estimates = estimates
        self._panel = panel = estimates.model.panel
        self.curve = estimates.model.curve
        cost, self.cost_source = unit_costs(estimates, options.margin)
        self.cost = rounded(cost)
        self.recent = rounded(panel.recent(panel.price))
        self.lowest = panel.price.min(axis=0)
        self.highest = panel.price.max(axis=0)
        self.min_price = np.fmax(self.cost, rounded((1 - RANGE_MARGIN) * self.lowest))
        self.max_price = rounded((1 + RANGE_MARGIN) * self.highest)
        self.first_price = np.clip(self.recent, self.min_price, self.max_price)

        products = len(panel.names)
        reasons = {  # the first that applies is given
            "asked": np.isin(np.arange(products), hold),
            "constant": panel.price_moves.std(axis=0) < NO_SPREAD,
            "tied": ~panel.identified,
            "upward": np.diag(estimates.elasticities[0]) > -1e-6,
            "high_cost": self.cost >= self.highest,
        }
        self.held = np.select(list(reasons.values()), list(reasons), "").astype(object)
        self.nash = np.full(products, np.nan)
        self.drawn_nash = self.nash[None]
        self.redrawn = 0.0
        self._no_error = np.zeros((1, estimates.size))
        self._drawn_errors = self._no_error[:0]
        self._hold_until_playable()
        if self.firms.any():
            self._draw(options)
        # Under logit, what draws customers to a held product takes them from the firms.
        self.features = fitted_features(panel, self.firms | (self.curve.family == "logit"))

    @property
    def firms(self) -> Bools:
        """Which products are firms."""
        return self.held == ""

    @property
    def owners(self) -> list[str] | None:
        """The name of each firm's owner, if the user gave them."""
        if self._panel.owners is None:
            return None
        return [self._panel.owners[at] for at in np.flatnonzero(self.firms)]

    @property
    def point(self) -> Curves:
        """The firms' curve as estimated, as a single draw."""
        return self._curves(self._no_error)

    @property
    def draws(self) -> Curves | None:
        """The draws of that curve that the scenario holds, if it holds any."""
        return self._curves(self._drawn_errors) if len(self._drawn_errors) else None

    def _hold_until_playable(self) -> None:
        """Hold further products until every firm sells in the equilibrium of the estimates."""
        while self.firms.any():
            (nash,), (sales,) = self._solve(self._no_error, played=np.array([True]))
            if (sales > 0).all():
                self.nash[self.firms] = nash
                return
            if np.isfinite(nash).all():
                worst = sales.argmin()
            else:
                interval_widths = np.diag(np.ptp(self._estimates.elasticities, axis=0))
                worst = interval_widths[self.firms].argmax()
            self.held[np.flatnonzero(self.firms)[worst]] = "no_equilibrium"

    def _draw(self, options: Options) -> None:
        """Draw markets, and redraw those that cannot be played. Late rounds draw more narrowly."""
        kept = options.draws
        if kept is None:
            kept = min(DRAWS, _MOST_EFFECTS // int(self.firms.sum()) ** 2)
        count = max(kept, DRAWS)
        random = np.random.default_rng(options.seed)
        errors = np.repeat(self._no_error, count, axis=0)
        self.drawn_nash = np.tile(self.nash, (count, 1))
        waiting = np.arange(count)
        for done in range(_ROUNDS):
            width = 0.8 ** max(done - _FULL_WIDTH_ROUNDS, 0)
            trial = width * self._estimates.errors(len(waiting), random)
            prices, sales = self._solve(trial, played=waiting < kept)
            playable = (sales > 0).all(axis=1)
            errors[waiting[playable]] = trial[playable]
            self.drawn_nash[np.ix_(waiting[playable], self.firms)] = prices[playable]
            waiting = waiting[~playable]
            self.redrawn = max(self.redrawn, len(waiting) / count)
            if not waiting.size:
                break
        self._drawn_errors = errors[:kept]

    def _parameters(
        self, errors: Floats, controls: Floats, scale: Floats | float = 1.0
    ) -> Parameters:
        """Return the firms' parameters under each error, with the units multiplied by ``scale``."""
        each = []
        with np.errstate(all="ignore"):
            for error in errors:
                theta, units = self._estimates.shifted(error)
                units = scale * units
                each.append(self.curve.parameters(theta, units, self.recent, controls, self.firms))
        return {name: np.array([one[name] for one in each]) for name in each[0]}

    def _curves(self, errors: Floats) -> Curves:
        # The estimates' units include what all controls add on average. The features' part must
        # come out, since the scenario adds it again.
        controls = self._panel.controls
        is_feature = np.isin(
            range(controls.shape[2]), [each.index for each in self._panel.features]
        )
        scale = self._estimates.units_under(controls * is_feature) / self._estimates.units
        origin = sum((feature.origin for feature in self.features), np.zeros(controls.shape[1:]))
        parameters = self._parameters(errors, origin, scale)
        effects = {}
        for feature in self.features:
            moved = self._parameters(errors, origin + feature.shift, scale)
            effects[feature.name] = (moved["alpha"] - parameters["alpha"]) / feature.step
        return Curves(_all_rounded(parameters), _all_rounded(effects))

    def _solve(self, errors: Floats, played: Bools) -> tuple[Floats, Floats]:
        """Return the Nash prices and the sales there under each error, ``[draws, firms]``.

        Both are NaN for a market that cannot be played.

        Args:
            played: Which draws go into the scenario, and so need a joint monopoly too.
        """
        mean_controls = np.zeros(self._panel.controls.shape[1:])
        parameters = _all_rounded(self._parameters(errors, mean_controls))
        market = self._market(parameters)
        prices, sales = np.full((2, *market.cost.shape), np.nan)
        sound = np.flatnonzero(self._are_sound(parameters, market))
        batches = [sound] if sound.size else []
        while batches:
            rows = batches.pop()
            part = market.take(rows)
            try:
                if played[rows].any() and self.firms.sum() <= _FEW_FIRMS:
                    _ = market.take(rows[played[rows]]).monopoly_prices
                prices[rows] = part.nash_prices
                sales[rows] = part.mean_demand(prices[rows])
            except SolverError:
                if len(rows) > 1:  # halve the batch until the failure is alone
                    batches += np.array_split(rows, 2)
        return prices, sales

    def _market(self, parameters: Parameters) -> Market:
        """Build the markets, without the logit's size, which moves no price."""

        def in_each_draw(values: Floats) -> Floats:
            return np.tile(values[self.firms], (len(parameters["beta"]), 1))

        owners = None
        if self.owners is not None:
            distinct = list(dict.fromkeys(self.owners))
            owners = tuple(distinct.index(name) for name in self.owners)
        return Market(
            curve=FAMILIES[self.curve.family],
            parameters={name: values for name, values in parameters.items() if name != "size"},
            cost=in_each_draw(self.cost),
            min_price=in_each_draw(self.min_price),
            max_price=in_each_draw(self.max_price),
            floored=self.curve.additive,
            owners=owners,
        )

    def _are_sound(self, parameters: Parameters, market: Market) -> Bools:
        """Find the draws in which demand slopes down, and neither it nor a parameter is huge."""
        sound = np.asarray((parameters["beta"] > 1e-14).all(axis=1))
        for values in parameters.values():
            sound &= (np.abs(values) < 1e14).reshape(len(sound), -1).all(axis=1)
        if "gamma" in parameters:
            for firm, units in enumerate(self._estimates.units[self.firms]):
                # A firm sells most at its lowest price and a corner of the others' ranges.
                is_substitute = parameters["gamma"][:, firm] > 0
                corner = np.where(is_substitute, market.max_price, market.min_price)
                sound &= market.mean_demand(corner)[:, firm] < _MOST_SALES * units
        return sound


def rounded(values: Floats, digits: int = _DIGITS) -> Floats:
    """Round values to the digits that the scenario file holds. Adding 0 turns −0 into 0."""
    each = [float(f"{value:.{digits}g}") + 0.0 for value in values.ravel().tolist()]
    return np.array(each).reshape(values.shape)


def _all_rounded(parameters: Parameters) -> Parameters:
    return {name: rounded(values) for name, values in parameters.items()}
