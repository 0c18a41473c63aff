"""What a ``[market]`` table must satisfy, given the scenario's firms and horizon."""

import math
from collections.abc import Sequence
from typing import Any

from ..errors import did_you_mean
from .market import BUSINESS_KEYS, FAMILY_NAMES, Change, MarketSpec
from .values import Samples, Total, limits, samples_of

# A user's curve may use the other keys of [market] as names of its own parameters.
_RESERVED = (
    "demand",
    "alpha",
    "beta",
    "gamma",
    "parameters",
    "cost",
    "min_price",
    "max_price",
    "noise",
)
_WIDEST_WALK = 5.0  # the standard deviation of the factor's logarithm at the horizon


def check_market(market: MarketSpec, firms: int, periods: int, names: Sequence[str] | None) -> None:
    """Raise ``ValueError``, with the field and the remedy, unless the market can be drawn."""
    for name in market.parameters.keys() & set(_RESERVED):
        raise ValueError(
            f"market.parameters: {name} is a key of [market]. Move it above this table, or rename it"
        )
    _check_shapes(market.per_firm(), firms)
    if any(getattr(market, name) is not None for name in BUSINESS_KEYS):
        _check_business(market, firms)
    elif market.demand in FAMILY_NAMES:
        _check_family(market, firms)
    if market.demand in FAMILY_NAMES and market.parameters:
        raise ValueError("market.parameters: is only for a demand curve of your own. Remove it")
    _check_prices(market, firms)
    _check_levels(market, firms)
    _check_step(market, firms)
    _check_turns(market, firms)
    _check_stock(market, firms)
    for place, change in enumerate(market.changes or ()):
        try:
            _check_change(change, market, periods)
            seats_of(change, firms, names)
        except ValueError as error:
            raise ValueError(f"market.changes[{place}].{error}") from None


def seat_of(firm: int | str, firms: int, names: Sequence[str] | None) -> int:
    """A firm's seat, from that or its name."""
    if isinstance(firm, str):
        if names and firm in names:
            return names.index(firm)
        hint = (
            did_you_mean(firm, names)
            if names
            else "Give seats, from 0, or add names to the scenario."
        )
        raise ValueError(f"no firm is named {firm!r:.60}. {hint}")
    if not 0 <= firm < firms:
        raise ValueError(
            f"seat {firm} does not exist. With {firms} firms, choose from 0 to {firms - 1}"
        )
    return firm


def seats_of(change: Change, firms: int, names: Sequence[str] | None) -> list[int]:
    """The seats that a change reaches."""
    try:
        return [seat_of(firm, firms, names) for firm in change.firms or range(firms)]
    except ValueError as error:
        raise ValueError(f"firms: {error}") from None


def _least(value: Any, firms: int) -> float:
    return min(low for low, _ in limits(value, firms))


def _most(value: Any, firms: int) -> float:
    return max(high for _, high in limits(value, firms))


def _check_shapes(values: dict[str, Any], firms: int) -> None:
    counts = {
        name: len(value.values) for name, value in values.items() if isinstance(value, Samples)
    }
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise ValueError(f"market: all parameters with samples need equally many, but {found}")
    for name, whole in values.items():
        if isinstance(whole, Total) and name != "gamma":
            raise ValueError(
                f"market.{name}: only gamma can be a total. Give a number, or one for each firm"
            )
        for value in samples_of(whole.value if isinstance(whole, Total) else whole):
            if isinstance(value, tuple):
                _check_list(name, value, firms)


def _check_list(name: str, value: tuple[Any, ...], firms: int) -> None:
    if len(value) != firms:
        raise ValueError(
            f"market.{name}: has {len(value)} entries for {firms} firms. Give one for each firm, or one number"
        )
    if not any(isinstance(row, tuple) for row in value):
        return
    if name != "gamma":
        raise ValueError(f"market.{name}: only gamma can be a matrix. Give one entry for each firm")
    if not all(isinstance(row, tuple) and len(row) == firms for row in value):
        raise ValueError(f"market.gamma: as a matrix it needs {firms} rows of {firms} entries")
    if any(row[firm] != 0 for firm, row in enumerate(value)):
        raise ValueError("market.gamma: put 0 on the diagonal; the own-price effect is beta")


def _check_prices(market: MarketSpec, firms: int) -> None:
    start = "first_price" if market.first_price is not None or market.price is None else "price"
    firsts = (
        [None] * firms if getattr(market, start) is None else limits(getattr(market, start), firms)
    )
    ranges = (limits(value, firms) for value in (market.min_price, market.max_price, market.cost))
    margins = []
    for low, high, cost, first in zip(*ranges, firsts, strict=True):
        if low[0] < 0 or cost[0] < 0:
            raise ValueError(f"market.{'min_price' if low[0] < 0 else 'cost'}: cannot be negative")
        if high[0] - low[1] <= max(1e-9 * high[0], 1e-12):
            raise ValueError(
                f"market.min_price: {low[1]:g} must be below max_price, which is {high[0]:g}"
            )
        if market.demand in ("semilog", "loglog") and low[0] == 0:
            raise ValueError(
                f"market.min_price: {market.demand} demand is undefined at 0. Start above it, at 0.01 say"
            )
        if first is not None and (first[0] < low[0] or first[1] > high[1]):
            raise ValueError(
                f"market.{start}: {first[first[0] >= low[0]]:g} is outside the range from {low[0]:g} to {high[1]:g}. "
                "Move it, or widen min_price and max_price"
            )
        margins.append(high[1] - cost[0])
    if max(margins) <= 0:
        raise ValueError(
            "market.cost: no firm can earn anything. Lower it, or raise max_price above it"
        )


def _check_levels(market: MarketSpec, firms: int) -> None:
    if market.size is not None and _least(market.size, firms) <= 0:
        raise ValueError(
            "market.size: must be positive. It is a factor on demand, and 1 changes nothing"
        )
    if market.floor is False and market.noise.kind == "poisson":
        raise ValueError(
            "market.floor: Poisson sales need a mean of at least 0. Remove floor = false"
        )
    for name in ("sd", "relative"):
        if (size := getattr(market.noise, name)) is not None and (least := _least(size, firms)) < 0:
            raise ValueError(
                f"market.noise: {name} is {least:g}, but cannot be negative; use 0 for no noise"
            )


def _check_step(market: MarketSpec, firms: int) -> None:
    if market.price_step is None:
        return
    ranges = (
        limits(value, firms) for value in (market.price_step, market.min_price, market.max_price)
    )
    for step, low, high in zip(*ranges, strict=True):
        if step[0] < 1e-8 * high[1]:
            raise ValueError(
                f"market.price_step: must be at least {1e-8 * high[1]:g}. For any price, leave it out"
            )
        if step[1] > (width := high[0] - low[1]) * (1 + 1e-9):
            raise ValueError(
                f"market.price_step: {step[1]:g} is wider than the price range, {width:g}, so there would be only "
                "one price. Choose a smaller step"
            )


def _check_turns(market: MarketSpec, firms: int) -> None:
    if market.reprice_every is None:
        if market.reprice_offset is not None:
            raise ValueError(
                "market.reprice_offset: needs reprice_every. Add that, or remove the offset"
            )
        return
    values = {"reprice_every": market.reprice_every, "reprice_offset": market.reprice_offset or 0}
    _check_shapes(values, firms)
    for (every, _), (offset, _) in zip(
        *(limits(value, firms) for value in values.values()), strict=True
    ):
        if every < 1:
            raise ValueError(
                "market.reprice_every: must be at least 1, which lets a firm reprice in every period"
            )
        if offset >= every:
            raise ValueError(
                f"market.reprice_offset: {offset} never comes. Choose from 0 to {every - 1}"
            )


def _check_stock(market: MarketSpec, firms: int) -> None:
    if (stock := market.stock) is None:
        return
    if _least(stock.units, firms) <= 0:
        raise ValueError(
            "market.stock.units: must be positive. For unlimited stock, leave stock out"
        )
    if _least(stock.salvage, firms) < 0:
        raise ValueError(
            "market.stock.salvage: cannot be negative. Use 0 if unsold units are worthless"
        )
    ranges = (pair for sample in samples_of(stock.units) for pair in limits(sample, firms))
    if market.noise.kind == "poisson" and any(
        low != high or low != int(low) for low, high in ranges
    ):
        raise ValueError(
            "market.stock.units: Poisson sales are whole units. Give whole numbers, or samples of them"
        )
    if market.floor is False:
        raise ValueError(
            "market.floor: sales from a stock cannot be negative. Remove floor = false"
        )


def _check_family(market: MarketSpec, firms: int) -> None:
    needed = ["alpha", "beta"] + (["gamma"] if market.demand != "logit" and firms > 1 else [])
    for name in needed:
        if getattr(market, name) is None:
            raise ValueError(f"market.{name}: is missing, and {market.demand} demand needs it")
    if market.demand == "logit" and market.gamma is not None:
        raise ValueError("market.gamma: logit demand has no cross-effect parameter. Remove it")
    if _least(market.beta, firms) < 1e-15:
        raise ValueError(
            "market.beta: must be positive; the demand curve already has the minus sign"
        )


def _check_business(market: MarketSpec, firms: int) -> None:
    if market.demand not in FAMILY_NAMES:
        raise ValueError(
            "market.demand: a market stated by price needs a built-in family. Use [market.parameters]"
        )
    for name in market.curve_parameters():
        raise ValueError(
            f"market.{name}: follows from price, units, elasticity and diversion. Give it or those"
        )
    for name in BUSINESS_KEYS[: 4 if firms > 1 else 3]:
        if getattr(market, name) is None:
            raise ValueError(
                f"market.{name}: is missing. Give all of price, units, elasticity and diversion"
            )
    for name in ("price", "units"):
        if _least(getattr(market, name), firms) <= 0:
            raise ValueError(f"market.{name}: must be positive")
    if _least(market.elasticity, firms) <= 0 <= _most(market.elasticity, firms):
        raise ValueError(
            "market.elasticity: cannot be 0 or change sign. Give it as -2.5, say; 2.5 means the same"
        )
    low, high = (
        (0, 0)
        if market.diversion is None
        else (_least(market.diversion, firms), _most(market.diversion, firms))
    )
    if low < 0 or high >= 1:
        raise ValueError("market.diversion: is a share, at least 0 and below 1. For 30%, write 0.3")
    if market.demand == "logit" and (firms == 1 or low == 0):
        raise ValueError(
            "market.diversion: logit demand needs rivals and a diversion above 0. Use exponential demand"
        )


def _check_change(change: Change, market: MarketSpec, periods: int) -> None:
    known = {
        "size",
        *(("alpha", "beta") if market.demand in FAMILY_NAMES else market.curve_parameters()),
    } - {"gamma"}
    if change.parameter not in known:
        raise ValueError(
            f"parameter: {change.parameter!r} cannot change. {did_you_mean(change.parameter, known)}"
        )
    if change.walk is not None and change.walk * math.sqrt(periods) > _WIDEST_WALK:
        raise ValueError(
            f"walk: over {periods:,} periods, steps of {change.walk:g} would move {change.parameter} by a factor of "
            f"more than {math.exp(_WIDEST_WALK):.0f}. Use at most {_WIDEST_WALK / math.sqrt(periods):.2g}"
        )
