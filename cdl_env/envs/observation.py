"""Writing the observation vectors of one scenario's seats."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..agent import Observation
from ..platform import Signal
from ..simulation.engine import Engine
from ..support.arrays import Bools, Floats, Ints, kernel
from .fields import PAST_FIELDS, UNBOUNDED, Vectors, columns_of, lay_out, signed_log

if TYPE_CHECKING:
    from .interface import Interface

#: The fields that hold one number each. They come first, and the rivals' prices follow.
SCALARS = (
    "price",
    "sales",
    "period",
    "recommended_price",
    "fee",
    "visibility",
    "stage",
    "interval",
    "experimenting",
    "delta",
    "cost",
)
# The places that the compiled loop writes.
_PRICE = SCALARS.index("price")
_SALES = SCALARS.index("sales")
_PERIOD = SCALARS.index("period")
_RECOMMENDED = SCALARS.index("recommended_price")
_RIVALS = len(SCALARS)
# The columns of the table that says how each firm is shown: its range, the factor on its sales
# (0 if nothing is scaled), and whether it is outside every platform.
_LOW, _WIDTH, _PER_SALE, _OUTSIDE = range(4)


class Observer:
    """Writes some seats' observations through one episode. Show it every period, for the history.

    Args:
        enrolled: Whether each of the ``seats`` is enrolled with the platform.
        cost: Their costs, ``[markets, seats]``.
        repeats: Whether the field ``period`` starts again after ``interface.periods``. Otherwise
            it stays at its end.

    Attributes:
        rule_fields, features: Those of the interface's that are observed.
    """

    def __init__(
        self,
        interface: "Interface",
        seats: Sequence[int],
        enrolled: Bools,
        cost: Floats,
        repeats: bool = False,
    ) -> None:
        self._interface = interface
        self._seats = list(seats)
        self._repeats = repeats
        self._periods = interface.periods
        self._per_period = 1 / interface.periods if interface.scaled else 1.0
        self._per_fee = 1 / interface.profit_units()[:, self._seats]
        firms = np.arange(interface.firms)
        self._order = np.array([[seat, *np.delete(firms, seat)] for seat in seats])
        self._table = self._firm_table(enrolled)

        # Every field is written, and `_columns` then picks those that `observe` names.
        sizes = interface.field_sizes
        observed = interface.observe or sizes
        self._places = places = lay_out(sizes)
        self._columns = None if interface.observe is None else columns_of(sizes, interface.observe)
        self._history = [
            (places[now], places[past]) for now, past in PAST_FIELDS.items() if past in observed
        ]
        self.rule_fields = {k: v for k, v in interface.rule_fields.items() if k in observed}
        self.features = {k: v for k, v in interface.features.items() if k in observed}

        self._vectors = np.zeros((*cost.shape, sum(sizes.values())), np.float32)
        if interface.scaled:
            _, highest = interface.price_limits
            cost = cost / max(highest.max(), interface.max_cost)
        self._vectors[:, :, places["cost"]] = cost[:, :, None]
        self._vectors[:, :, places["visibility"]] = 1.0
        self._signals: list[Signal | None] = [None] * len(seats)
        self._signals_due = 0
        self._period: int | None = None

    def read(self, engine: Engine) -> Vectors:
        """What the seats see, ``[markets, seats, fields]``. The next call reuses the array."""
        period = engine.period
        if period >= self._signals_due:
            self._signals_due = signals_end(engine)
            for row, seat in enumerate(self._seats):
                self._write_signal(row, engine.signal_for(seat))
        if self.rule_fields:
            for row, seat in enumerate(self._seats):
                self._write_rules(row, engine.rule_fields(seat))
        if self.features:
            for row, seat in enumerate(self._seats):
                self._write_features(row, engine.features(seat))
        if engine.enforced:
            model = engine.sales_model
            self._write_penalties(model.fee[:, self._seats], model.visibility[:, self._seats])
        return self._write(period, engine.prices, engine.sales)

    def read_public(self, engine: Engine) -> Vectors:
        """A copy of ``read`` without the platforms' plans, unless all firms are told the same."""
        self.read(engine)
        vectors = self._vectors.copy()
        signals = {id(engine.signal_for(firm)) for firm in range(self._interface.firms)}
        if len(signals) > 1:
            vectors[:, :, _RECOMMENDED] = vectors[:, :, _PRICE]
            for name in ("experimenting", "delta", "rivals_experimenting"):
                vectors[:, :, self._places[name]] = 0
        return vectors if self._columns is None else vectors[:, :, self._columns]

    def observe(self, seen: Observation) -> Vectors:
        """As ``read``, from the observation of an agent in the only seat."""
        sales = np.zeros(seen.prices.shape)
        sales[:, self._seats[0]] = seen.sales
        self._write_signal(0, seen.signal)
        self._write_rules(0, seen.rules)
        self._write_features(0, seen.features)
        self._write_penalties(seen.fee[:, None], seen.visibility[:, None])
        return self._write(seen.period, seen.prices, sales)

    def _firm_table(self, enrolled: Bools) -> Floats:
        interface = self._interface
        low, high = interface.price_limits
        table = np.zeros((interface.firms, _OUTSIDE + 1))
        table[:, _LOW] = low
        table[:, _WIDTH] = high - low
        table[:, _PER_SALE] = 1 / interface.sales_scale if interface.scaled else 0.0
        table[self._seats, _OUTSIDE] = ~enrolled
        return table

    def _write(self, period: int, prices: Floats, sales: Floats) -> Vectors:
        """Write the last period's prices and sales, and return the observed fields."""
        vectors = self._vectors
        if self._history and self._period not in (None, period):
            for now, past in self._history:
                _push(vectors, now.start, now.stop - now.start, past.start, past.stop)
        clock = period
        if period >= self._periods:
            clock = period % self._periods if self._repeats else self._periods
        _fill(vectors, self._order, self._table, prices, sales, clock * self._per_period)
        if self._period is None:  # the history starts filled with the opening values
            for now, past in self._history:
                vectors[..., past] = np.tile(vectors[..., now], self._interface.history - 1)
        self._period = period
        return vectors if self._columns is None else np.take(vectors, self._columns, axis=2)

    def _write_penalties(self, fee: Floats, visibility: Floats) -> None:
        if self._interface.scaled:
            fee = np.log(1 + fee * self._per_fee)
        self._vectors[:, :, self._places["fee"].start] = fee
        self._vectors[:, :, self._places["visibility"].start] = visibility

    def _write_rules(self, row: int, shown: Mapping[str, Floats]) -> None:
        for name, field in self.rule_fields.items():
            values = shown[name].reshape(len(self._vectors), -1)
            unit = 1.0
            if field.most is None:
                values = self._of_any_size(values)
            elif self._interface.scaled:
                unit = field.most[self._seats[row]] or 1.0
            _put(self._vectors, row, self._places[name].start, values, unit)

    def _write_features(self, row: int, shown: Mapping[str, Floats]) -> None:
        """A feature that the seat is not shown stays at 0."""
        for name, seen_by in self.features.items():
            if seen_by[self._seats[row]]:
                self._vectors[:, row, self._places[name].start] = self._of_any_size(shown[name])

    def _of_any_size(self, values: Floats) -> Floats:
        """Scale a field whose range is unknown."""
        values = values.clip(-UNBOUNDED, UNBOUNDED)
        return signed_log(values) if self._interface.scaled else values

    def _write_signal(self, row: int, signal: Signal | None) -> None:
        """Write the fields of one seat that change only with its signal."""
        if signal is None or signal is self._signals[row]:
            return
        self._signals[row] = signal
        seat = self._seats[row]
        low, width = self._table[seat, _LOW], self._table[seat, _WIDTH]
        recommended = signal.prices[:, seat]
        # A mechanism's δ may have a sign, or be more than the range allows.
        delta = np.minimum(abs(signal.delta[:, seat]), width)
        stage: float = signal.stage
        interval: float = signal.interval
        if self._interface.scaled:
            recommended = 2 * (recommended - low) / width - 1
            delta = delta / width
            stage = stage / (1 + stage)
            interval = interval / (1 + interval)
        vectors, places = self._vectors[:, row], self._places
        vectors[:, _RECOMMENDED] = recommended
        vectors[:, places["delta"].start] = delta
        vectors[:, places["stage"]] = stage
        vectors[:, places["interval"]] = interval
        vectors[:, places["experimenting"]] = signal.experimenting[seat]
        vectors[:, places["rivals_experimenting"]] = signal.experimenting[self._order[row, 1:]]


def signals_end(engine: Engine) -> int:
    """The period until which the platforms' signals surely hold. Features can move them at once."""
    return engine.period + (1 if engine.stepped else engine.periods_left)


@kernel
def _fill(
    vectors: Vectors, order: Ints, table: Floats, prices: Floats, sales: Floats, clock: float
) -> None:
    """Write the last period. Each row of ``order`` has a seat's firm and then its rivals."""
    scaled = table[0, _PER_SALE] > 0
    for row in range(len(order)):
        for place in range(order.shape[1]):
            firm = order[row, place]
            field = _RIVALS + place - 1 if place else _PRICE
            low, width = table[firm, _LOW], table[firm, _WIDTH]
            for market in range(len(prices)):
                price = prices[market, firm]
                vectors[market, row, field] = 2 * (price - low) / width - 1 if scaled else price
        firm = order[row, 0]
        per_sale = table[firm, _PER_SALE]
        outside = table[firm, _OUTSIDE] > 0
        for market in range(len(prices)):
            sold = sales[market, firm]
            if scaled:
                sold = math.copysign(math.log(1 + abs(sold * per_sale)), sold)
            vectors[market, row, _SALES] = sold
            vectors[market, row, _PERIOD] = clock
            if outside:
                vectors[market, row, _RECOMMENDED] = vectors[market, row, _PRICE]


@kernel
def _put(vectors: Vectors, row: int, start: int, values: Floats, unit: float) -> None:
    """Write one seat's field, ``[markets, length]``, as multiples of ``unit``."""
    for place in range(values.shape[1]):
        for market in range(len(values)):
            vectors[market, row, start + place] = values[market, place] / unit


@kernel
def _push(vectors: Vectors, source: int, size: int, start: int, stop: int) -> None:
    """Put the ``size`` values at ``source`` in front of their history, and drop its oldest."""
    for market, row in np.ndindex(vectors.shape[:2]):
        for place in range(stop - 1, start - 1, -1):
            origin = place - size if place >= start + size else source + place - start
            vectors[market, row, place] = vectors[market, row, origin]
