"""The flat observation vector: its named fields, its bounds and its values."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from ..agent import Observation
from ..platform import Signal
from ..simulation.engine import Engine
from ..support.arrays import Bools, Floats, Ints, kernel
from .interface import PAST_FIELDS, SCALARS, Interface

Vectors = NDArray[np.float32]

(
    _PRICE,
    _SALES,
    _PERIOD,
    _RECOMMENDED,
    _FEE,
    _VISIBILITY,
    _STAGE,
    _INTERVAL,
    _EXPERIMENTING,
    _DELTA,
    _COST,
) = range(len(SCALARS))
_RIVALS = len(SCALARS)
_PRICES = ("price", "recommended_price", "rival_prices", "past_prices", "past_rival_prices")
# The columns of the table that says how each firm is shown. A sales unit of 0 means that nothing is scaled.
_LOW, _WIDTH, _PER_SALE, _OUTSIDE = range(4)

# A tight bound would reveal the true demand, so sales and fees get one that no market reaches.
UNBOUNDED = 1e36
_UNBOUNDED_LOG = 128.0


def observation_fields(interface: Interface) -> dict[str, slice]:
    """Where each field lies in the vector. Rivals come in seat order, and earlier periods newest first."""
    sizes = interface.field_sizes
    return _end_to_end({name: sizes[name] for name in interface.observe or sizes})


def _end_to_end(sizes: dict[str, int]) -> dict[str, slice]:
    ends = np.cumsum(list(sizes.values())).tolist()
    return {
        name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)
    }


def observation_space(interface: Interface) -> Box:
    """The bounds of the vector, the same for every firm."""
    cheapest, dearest = interface.price_limits
    prices = (-1, 1) if interface.scaled else (cheapest.min(), dearest.max())
    most = _UNBOUNDED_LOG if interface.scaled else UNBOUNDED
    bounds = {"sales": (-most, most), "past_sales": (-most, most), "fee": (0, most)}
    if not interface.scaled:
        bounds |= dict.fromkeys(("period", "stage", "interval"), (0, interface.periods))
        bounds |= {"delta": (0, dearest.max()), "cost": (0, max(dearest.max(), interface.max_cost))}
    bounds |= dict.fromkeys(_PRICES, prices)
    for name, shown in interface.rule_fields.items():
        bounds[name] = (
            (-most, most)
            if shown.most is None
            else (0, 1 if interface.scaled else max(*shown.most, 1))
        )
    fields = observation_fields(interface)
    low, high = np.empty((2, max(where.stop for where in fields.values())), np.float32)
    for name, where in fields.items():
        low[where], high[where] = bounds.get(name, (0, 1))
    return Box(low, high)


class Observer:
    """Writes some seats' observations through one episode. It must be shown every period, for the history.

    Args:
        enrolled: Whether each of the ``seats`` is enrolled with the platform.
        cost: Their costs, ``[markets, seats]``.
        repeats: Whether ``period`` starts again after ``interface.periods``, where it would otherwise stay at its end.

    Attributes:
        rule_fields: Those of the rules' fields that are observed.
    """

    def __init__(
        self,
        interface: Interface,
        seats: Sequence[int],
        enrolled: Bools,
        cost: Floats,
        repeats: bool = False,
    ) -> None:
        firms, (low, high) = interface.firms, interface.price_limits
        self._interface, self._seats, self._periods = interface, list(seats), interface.periods
        self._order = np.array([[seat, *np.delete(np.arange(firms), seat)] for seat in seats])
        self._table = table = np.zeros((firms, 4))
        table[:, _LOW], table[:, _WIDTH], table[self._seats, _OUTSIDE] = low, high - low, ~enrolled
        self._per_period, self._per_fee = 1.0, 1 / interface.profit_units[self._seats]
        if interface.scaled:
            table[:, _PER_SALE], self._per_period = 1 / interface.sales_scale, 1 / interface.periods
            cost = cost / max(high.max(), interface.max_cost)
        self._signals: list[Signal | None] = [None] * len(seats)
        self._signals_due = 0
        self._period: int | None = None
        # The kernels write every field, and `_columns` then picks those that `observe` names.
        layout = _end_to_end(interface.field_sizes)
        observed = observation_fields(interface)
        self._columns: Ints | None = (
            None if interface.observe is None else np.r_[tuple(layout[name] for name in observed)]
        )
        self.rule_fields = {
            name: shown for name, shown in interface.rule_fields.items() if name in observed
        }
        self._layout, self._repeats = layout, repeats
        self._history = [
            (layout[now], layout[past]) for now, past in PAST_FIELDS.items() if past in observed
        ]
        self._vectors = np.zeros((*cost.shape, sum(interface.field_sizes.values())), np.float32)
        self._vectors[:, :, _COST], self._vectors[:, :, _VISIBILITY] = cost, 1.0

    def read(self, engine: Engine) -> Vectors:
        """Write what the seats see in an engine. Returns ``[markets, seats, fields]``, which the next call reuses."""
        period, sales_model = engine.period, engine.sales_model
        if period >= self._signals_due:
            self._signals_due = period + engine.periods_left
            for row, seat in enumerate(self._seats):
                self._write_signal(row, engine.signal_for(seat))
        if self.rule_fields:
            for row, seat in enumerate(self._seats):
                self._write_rules(row, engine.rule_fields(seat))
        if engine.enforced:
            self._write_penalties(
                sales_model.fee[:, self._seats], sales_model.visibility[:, self._seats]
            )
        return self._write(period, engine.prices, sales_model.sales)

    def read_public(self, engine: Engine) -> Vectors:
        """A copy of ``read`` that any firm may see: without the platforms' plans, unless all are told the same."""
        self.read(engine)
        vectors, rivals = self._vectors.copy(), self._interface.firms - 1
        if len({id(engine.signal_for(firm)) for firm in range(rivals + 1)}) > 1:
            vectors[:, :, _RECOMMENDED] = vectors[:, :, _PRICE]
            vectors[
                :, :, [_EXPERIMENTING, _DELTA, *range(_RIVALS + rivals, _RIVALS + 2 * rivals)]
            ] = 0
        return vectors if self._columns is None else vectors[:, :, self._columns]

    def observe(self, seen: Observation) -> Vectors:
        """Write what an agent in the only seat sees. Returns ``[markets, 1, fields]``, which the next call reuses."""
        sales = np.zeros(seen.prices.shape)
        sales[:, self._seats[0]] = seen.sales
        self._write_signal(0, seen.signal)
        self._write_rules(0, seen.rules)
        self._write_penalties(seen.fee[:, None], seen.visibility[:, None])
        return self._write(seen.period, seen.prices, sales)

    def _write(self, period: int, prices: Floats, sales: Floats) -> Vectors:
        """Write the last period's prices and sales, and return the observed fields."""
        vectors = self._vectors
        if self._history and self._period not in (None, period):
            for now, past in self._history:
                _push(vectors, now.start, now.stop - now.start, past.start, past.stop)
        clock = (
            period
            if period < self._periods
            else period % self._periods
            if self._repeats
            else self._periods
        )
        _fill(vectors, self._order, self._table, prices, sales, clock * self._per_period)
        if self._period is None:  # the history starts filled with the opening values
            for now, past in self._history:
                vectors[..., past] = np.tile(vectors[..., now], self._interface.history - 1)
        self._period = period
        return vectors if self._columns is None else np.take(vectors, self._columns, axis=2)

    def _write_penalties(self, fee: Floats, visibility: Floats) -> None:
        self._vectors[:, :, _FEE] = (
            np.log(1 + fee * self._per_fee) if self._interface.scaled else fee
        )
        self._vectors[:, :, _VISIBILITY] = visibility

    def _write_rules(self, row: int, shown: Mapping[str, Floats]) -> None:
        for name, field in self.rule_fields.items():
            values = shown[name].reshape(len(self._vectors), -1)
            if field.most is None:
                values = values.clip(-UNBOUNDED, UNBOUNDED)
                values = (
                    np.sign(values) * np.log1p(abs(values)) if self._interface.scaled else values
                )
            elif self._interface.scaled:
                values = values / (field.most[self._seats[row]] or 1.0)
            self._vectors[:, row, self._layout[name]] = values

    def _write_signal(self, row: int, signal: Signal | None) -> None:
        """Write the fields of one seat that change only with its signal."""
        if signal is None or signal is self._signals[row]:
            return
        self._signals[row], vectors = signal, self._vectors[:, row]
        seat, rivals = self._seats[row], self._order[row, 1:]
        low, width = self._table[seat, :_PER_SALE].tolist()
        # A mechanism's δ may have a sign, or be more than the range allows.
        asked, delta = signal.prices[:, seat], np.minimum(abs(signal.delta[:, seat]), width)
        clock: Sequence[float] = signal.stage, signal.interval
        if self._interface.scaled:
            asked, delta, clock = (
                2 * (asked - low) / width - 1,
                delta / width,
                [count / (1 + count) for count in clock],
            )
        vectors[:, _RECOMMENDED], vectors[:, _DELTA] = asked, delta
        vectors[:, _STAGE], vectors[:, _INTERVAL] = clock
        vectors[:, _EXPERIMENTING] = signal.experimenting[seat]
        vectors[:, _RIVALS + len(rivals) : _RIVALS + 2 * len(rivals)] = signal.experimenting[rivals]


@kernel
def _fill(
    vectors: Vectors, order: Ints, table: Floats, prices: Floats, sales: Floats, clock: float
) -> None:
    """Write the last period. ``order`` has each seat's firm and then its rivals."""
    scaled, markets = table[0, _PER_SALE] > 0, len(prices)
    for row in range(len(order)):
        for place in range(order.shape[1]):
            firm, field = order[row, place], _RIVALS + place - 1 if place else _PRICE
            low, width = table[firm, _LOW], table[firm, _WIDTH]
            for market in range(markets):
                price = prices[market, firm]
                vectors[market, row, field] = 2 * (price - low) / width - 1 if scaled else price
        firm = order[row, 0]
        per_sale, outside = table[firm, _PER_SALE], table[firm, _OUTSIDE] > 0
        for market in range(markets):
            sold = sales[market, firm]
            vectors[market, row, _SALES] = (
                math.copysign(math.log(1 + abs(sold * per_sale)), sold) if scaled else sold
            )
            vectors[market, row, _PERIOD] = clock
            if outside:
                vectors[market, row, _RECOMMENDED] = vectors[market, row, _PRICE]


@kernel
def _push(vectors: Vectors, source: int, size: int, start: int, stop: int) -> None:
    """Put the ``size`` values at ``source`` at the front of their history, and drop its oldest period."""
    for market, row in np.ndindex(vectors.shape[:2]):
        for place in range(stop - 1, start - 1, -1):
            origin = place - size if place >= start + size else source + place - start
            vectors[market, row, place] = vectors[market, row, origin]
