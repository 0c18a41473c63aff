"""The periods that an agent learns from: those that it knew, joined with those of today's log."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.arrays import Floats
from ..fit.wording import count, listed
from .log import Key, SalesLog
from .roles import Roles, differ

_Values = list[float | None]


@dataclass(frozen=True)
class LoggedPeriod:
    """A period with its place and its name in the log. ``None`` marks a value that is unknown."""

    key: Key
    name: str
    price: _Values
    sales: _Values
    rival_prices: _Values
    features: dict[str, float | None]

    @property
    def is_learned(self) -> bool:
        """Whether an agent learns from it."""
        return None not in self.sales

    def arguments(self) -> dict[str, Any]:
        """Return the arguments of ``Pricer.record``."""
        return {
            "price": self.price,
            "sales": self.sales,
            "rival_prices": self.rival_prices,
            "features": self.features,
        }


def read_periods(log: SalesLog, roles: Roles) -> tuple[list[LoggedPeriod], list[LoggedPeriod]]:
    """Return a log's past periods, and those at its end that have no sales of ours yet."""
    for product in roles.ours:
        if not log.has(product):
            raise InputError(
                f"log: has no rows of {product!r}, which the state file prices. Give the log that "
                "it was made from, or a new --state"
            )
    price = [log.series("price", product) for product in roles.ours]
    sales = [log.series("quantity", product) for product in roles.ours]
    rivals = [log.series("price", product) for product in roles.rivals]
    rivals += [log.rival_prices(column) for column in log.rival_columns]
    features = [_feature(log, **source) for source in roles.features.values()]
    periods = [
        LoggedPeriod(
            key=key,
            name=log.period_names[at],
            price=_at(price, at),
            sales=_at(sales, at),
            rival_prices=_at(rivals, at),
            features=dict(zip(roles.features, _at(features, at), strict=True)),
        )
        for at, key in enumerate(log.keys)
    ]
    with_sales = np.flatnonzero(np.isfinite(sales).any(axis=0))
    past = with_sales[-1] + 1 if with_sales.size else 0
    return periods[:past], periods[past:]


def _feature(log: SalesLog, column: str, products: Sequence[str]) -> Floats:
    values = np.array([log.feature(column, product) for product in products])
    if differ(values).any():
        raise InputError(
            f"feature: {column!r} used to be the same for all your products, and is not in "
            f"{log.period_names[differ(values).argmax()]}. Start a new --state from the whole log"
        )
    return np.fmax.reduce(values)


def _at(series: list[Floats], period: int) -> _Values:
    values = [float(each[period]) for each in series]
    return [None if math.isnan(value) else value for value in values]


def joined(known: list[LoggedPeriod], logged: list[LoggedPeriod]) -> list[LoggedPeriod]:
    """Return the log's periods, with their gaps filled, between the known ones outside it."""
    if not logged:
        return known
    if known and len(known[0].key) != len(logged[0].key):
        raise InputError(
            f"period: the log has periods like {logged[0].name!r}, and the state file like "
            f"{known[-1].name!r}. Give the same columns of periods as before, or a new --state"
        )
    periods = [period for period in known if period.key < logged[0].key]
    for period in logged:
        filled = _filled(period, periods[-1] if periods else None)
        if filled is not None:
            periods.append(filled)
    return periods + [period for period in known if period.key > logged[-1].key]


def _filled(period: LoggedPeriod, before: LoggedPeriod | None) -> LoggedPeriod | None:
    """Carry unknown prices and features over from the period ``before``, if there is one.

    A rival is taken to have kept its price, and so is a product of ours that sold nothing. Any
    other gap makes the sales unknown, so that the agent does not learn from a guess.
    """
    lacks_feature = None in period.features.values()
    if before is None:
        is_whole = None not in period.price + period.rival_prices and not lacks_feature
        return period if is_whole else None
    sales = [
        None if lacks_feature or (price is None and sold != 0) else sold
        for price, sold in zip(period.price, period.sales, strict=True)
    ]
    features = _carried(list(period.features.values()), list(before.features.values()))
    return replace(
        period,
        price=_carried(period.price, before.price),
        sales=sales,
        rival_prices=_carried(period.rival_prices, before.rival_prices),
        features=dict(zip(period.features, features, strict=True)),
    )


def _carried(values: _Values, earlier: _Values) -> _Values:
    return [old if new is None else new for new, old in zip(values, earlier, strict=True)]


def changes(known: list[LoggedPeriod], periods: list[LoggedPeriod], roles: Roles) -> list[str]:
    """Describe each way in which ``periods`` differ from the past that was ``known``."""
    old = {period.key: period for period in known}
    new = {period.key: period for period in periods if known and period.key <= known[-1].key}
    found = []
    for key in sorted(old | new):
        if key not in new:
            found.append(f"the period {old[key].name} is gone")
        elif key not in old:
            found.append(f"the period {new[key].name} was not there before")
        elif old[key] != new[key]:
            found += _changed_values(old[key], new[key], roles)
    return found


def _changed_values(old: LoggedPeriod, new: LoggedPeriod, roles: Roles) -> Iterator[str]:
    def by_name(period: LoggedPeriod) -> dict[str, float | None]:
        names = [
            *(f"price of {name!r}" for name in roles.ours),
            *(f"quantity of {name!r}" for name in roles.ours),
            *(f"price of the rival {name!r}" for name in roles.rival_names),
            *(f"feature {name!r}" for name in roles.features),
        ]
        values = [*period.price, *period.sales, *period.rival_prices, *period.features.values()]
        return dict(zip(names, values, strict=True))

    def text(value: float | None) -> str:
        return "unknown" if value is None else f"{value:.10g}"

    now = by_name(new)
    for name, was in by_name(old).items():
        if text(was) != text(now[name]):
            yield f"in the period {new.name}, the {name} was {text(was)} and is {text(now[name])}"


def gap_warnings(
    known: list[LoggedPeriod], logged: list[LoggedPeriod], periods: list[LoggedPeriod], roles: Roles
) -> Iterator[str]:
    """Say what is missing from those of the ``logged`` periods that are new."""
    new = [period for period in logged if not known or period.key > known[-1].key]
    learned = {period.key for period in periods if period.is_learned}
    if skipped := [period.name for period in new if period.key not in learned]:
        yield (
            f"The agent does not learn from {count(len(skipped), 'period')} in which a price, a "
            f"quantity or a feature is unknown: {listed(skipped, 3)}."
        )
    used = [period for period in new if period.key in learned]
    for at, rival in enumerate(roles.rival_names):
        if lacking := sum(period.rival_prices[at] is None for period in used):
            yield f"{rival!r} has no price in {count(lacking, 'period')}, and kept its last one."
    if new and len(known) > 1 and _step(known[-1], new[0]) > _longest_step(known):
        yield (
            f"Periods seem to be missing between {known[-1].name} and {new[0].name}. If the dates "
            "were misread, give --dates with a new --state."
        )


def _step(earlier: LoggedPeriod, later: LoggedPeriod) -> float:
    """Return the time between two periods, or 0 if a new year or the like begins between them."""
    return later.key[-1] - earlier.key[-1] if earlier.key[:-1] == later.key[:-1] else 0.0


def _longest_step(periods: list[LoggedPeriod]) -> float:
    """Return the longest step that is no surprise. Months differ in length, so it has a margin."""
    return 1.5 * max(map(_step, periods, periods[1:])) or math.inf
