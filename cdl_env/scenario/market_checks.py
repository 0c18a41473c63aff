"""What a ``[market]`` table must satisfy, given the scenario's firms and horizon."""

import math
from collections.abc import Sequence
from typing import Any

from ..errors import did_you_mean
from .market import BUSINESS_KEYS, FAMILY_NAMES, ChangeSpec, MarketSpec
from .values import Relative, Samples, Total, limits, samples_of

# A user's curve may use the other keys of [market] as names of its own parameters.
_RESERVED = (
    *("demand", "alpha", "beta", "gamma", "parameters"),
    *("cost", "min_price", "max_price", "noise"),
)
#: The keys that may be relative to another, and how.
_RELATIVE = {
    "cost": ("of_price",),
    "min_price": ("of_price", "of_margin"),
    "max_price": ("of_price", "of_margin"),
    "first_price": ("of_price", "of_margin"),
    "price_step": ("of_price",),
    "stock.salvage": ("of_price",),
    "stock.units": ("of_units",),
}
_WIDEST_WALK = 5.0  # the standard deviation of the factor's logarithm at the horizon


def check_market(market: MarketSpec, firms: int, periods: int, names: Sequence[str] | None) -> None:
    """Raise ``ValueError``, with the field and the remedy, unless the market can be drawn."""
    for name in market.parameters:
        if name in _RESERVED:
            raise ValueError(
                f"market.parameters: {name} is a key of [market]. "
                "Move it above this table, or rename it"
            )
    _check_relative(market)
    _check_shapes(market.per_firm() | _effects(market), firms)
    if any(getattr(market, name) is not None for name in BUSINESS_KEYS):
        _check_business(market, firms)
    elif market.demand in FAMILY_NAMES:
        _check_family(market, firms)
    if market.demand in FAMILY_NAMES and market.parameters:
        raise ValueError("market.parameters: is only for a demand curve of your own. Remove it")
    _check_prices(market, firms)
    _check_first_price(market, firms)
    _check_levels(market, firms)
    _check_step(market, firms)
    _check_turns(market, firms)
    _check_stock(market, firms)
    _check_owners(market, firms)
    for name, feature in (market.features or {}).items():
        _check_seats(f"market.features.{name}.seen_by", feature.seen_by, firms, names)
    for place, change in enumerate(market.changes or ()):
        _check_seats(f"market.changes[{place}].firms", change.firms, firms, names)
        try:
            _check_change(change, market, periods)
            _check_effect(change, market, firms)
        except ValueError as error:
            raise ValueError(f"market.changes[{place}].{error}") from None


def seat_of(firm: int | str, firms: int, names: Sequence[str] | None) -> int:
    """A firm's seat, from that or its name."""
    if isinstance(firm, str):
        if names and firm in names:
            return names.index(firm)
        hint = "Give seats, from 0, or add names to the scenario."
        if names:
            hint = did_you_mean(firm, names)
        raise ValueError(f"no firm is named {firm!r:.60}. {hint}")
    if not 0 <= firm < firms:
        raise ValueError(
            f"seat {firm} does not exist. With {firms} firms, choose from 0 to {firms - 1}"
        )
    return firm


def seats_of(
    chosen: Sequence[int | str] | None, firms: int, names: Sequence[str] | None
) -> list[int]:
    """The seats of the firms that are ``chosen`` by seat or by name, or all if that is ``None``."""
    return [seat_of(firm, firms, names) for firm in (range(firms) if chosen is None else chosen)]


def _check_seats(
    key: str, chosen: Sequence[int | str] | None, firms: int, names: Sequence[str] | None
) -> None:
    try:
        seats_of(chosen, firms, names)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


def _least(market: MarketSpec, key: str, firms: int) -> float:
    return min(low for low, _ in market.limits(key, firms))


def _most(market: MarketSpec, key: str, firms: int) -> float:
    return max(high for _, high in market.limits(key, firms))


def _any_relative(*values: Any) -> bool:
    """Whether any follows another parameter. Such values are compared once they are drawn."""
    return any(isinstance(value, Relative) for value in values)


def _effects(market: MarketSpec) -> dict[str, Any]:
    """The effects of features, by their keys below ``market``."""
    return {
        f"changes[{place}].feature.effect": change.feature.effect
        for place, change in enumerate(market.changes or ())
        if change.feature is not None
    }


def _check_relative(market: MarketSpec) -> None:
    for key, value in (market.per_firm() | _effects(market)).items():
        if not isinstance(value, Relative):
            continue
        if value.key not in _RELATIVE.get(key, ()):
            allowed = ", ".join(name for name, forms in _RELATIVE.items() if value.key in forms)
            raise ValueError(f"market.{key}: {value.key} is only for {allowed}. Give a number")
        if market.price is None:
            raise ValueError(
                f"market.{key}: {value.key} needs a market stated by price, units, elasticity "
                "and diversion. Give those, or a number here"
            )


def _check_shapes(values: dict[str, Any], firms: int) -> None:
    counts = {}
    for name, value in values.items():
        if isinstance(value, Total) and name != "gamma":
            raise ValueError(
                f"market.{name}: only gamma can be a total. Give a number, or one for each firm"
            )
        inner = value.value if isinstance(value, Total | Relative) else value
        if isinstance(inner, Samples):
            counts[name] = len(inner.values)
        for sample in samples_of(inner):
            if isinstance(sample, tuple):
                _check_list(name, sample, firms)
    if len(set(counts.values())) > 1:
        found = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise ValueError(f"market: all parameters with samples need equally many, but {found}")


def _check_list(name: str, value: tuple[Any, ...], firms: int) -> None:
    if len(value) != firms:
        raise ValueError(
            f"market.{name}: has {len(value)} entries for {firms} firms. "
            "Give one for each firm, or one number"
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
    for key in ("min_price", "cost"):
        if _least(market, key, firms) < 0:
            raise ValueError(f"market.{key}: cannot be negative")
    lows = market.limits("min_price", firms)
    highs = market.limits("max_price", firms)
    if not _any_relative(market.min_price, market.max_price):
        for (_, low), (high, _) in zip(lows, highs, strict=True):
            if high - low <= max(1e-9 * high, 1e-12):
                raise ValueError(
                    f"market.min_price: {low:g} must be below max_price, which is {high:g}"
                )
    if market.demand in ("semilog", "loglog") and _least(market, "min_price", firms) == 0:
        raise ValueError(
            f"market.min_price: {market.demand} demand is undefined at 0. "
            "Start above it, at 0.01 say"
        )
    costs = market.limits("cost", firms)
    pairs = [(high, cost) for (_, high), (cost, _) in zip(highs, costs, strict=True)]
    if all(high <= cost for high, cost in pairs):
        raise ValueError(
            "market.cost: no firm can earn anything. Lower it, or raise max_price above it"
        )
    if all(high * (1 - (market.commission or 0.0)) <= cost for high, cost in pairs):
        raise ValueError(
            "market.commission: leaves no firm a margin, even at max_price. "
            "Lower it, or raise max_price"
        )


def _check_first_price(market: MarketSpec, firms: int) -> None:
    """Refuse a first price that passes the widest range. Any other is moved into its range."""
    key = "price" if market.first_price is None else "first_price"
    if key not in market.per_firm() or _any_relative(market.first_price):
        return
    ranges = (market.limits(name, firms) for name in (key, "min_price", "max_price"))
    for firsts, (low, _), (_, high) in zip(*ranges, strict=True):
        for first in firsts:
            if not low <= first <= high:
                raise ValueError(
                    f"market.{key}: {first:g} is outside the range from {low:g} to {high:g}. "
                    "Move it, or widen min_price and max_price"
                )


def _check_levels(market: MarketSpec, firms: int) -> None:
    if market.size is not None and _least(market, "size", firms) <= 0:
        raise ValueError(
            "market.size: must be positive. It is a factor on demand, and 1 changes nothing"
        )
    if market.floor is False and market.noise.kind == "poisson":
        raise ValueError(
            "market.floor: Poisson sales need a mean of at least 0. Remove floor = false"
        )
    for name in ("sd", "relative"):
        if getattr(market.noise, name) is None:
            continue
        least = _least(market, f"noise.{name}", firms)
        if least < 0:
            raise ValueError(
                f"market.noise: {name} is {least:g}, but cannot be negative; use 0 for no noise"
            )


def _check_step(market: MarketSpec, firms: int) -> None:
    if market.price_step is None:
        return
    if _any_relative(market.price_step, market.min_price, market.max_price):
        return
    ranges = (market.limits(key, firms) for key in ("price_step", "min_price", "max_price"))
    for (finest, coarsest), (_, low), (high, highest) in zip(*ranges, strict=True):
        if finest < 1e-8 * highest:
            raise ValueError(
                f"market.price_step: must be at least {1e-8 * highest:g}. "
                "For any price, leave it out"
            )
        width = high - low
        if coarsest > width * (1 + 1e-9):
            raise ValueError(
                f"market.price_step: {coarsest:g} is wider than the price range, {width:g}, "
                "so there would be only one price. Choose a smaller step"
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
    ranges = (limits(value, firms) for value in values.values())
    for (every, _), (offset, _) in zip(*ranges, strict=True):
        if every < 1:
            raise ValueError(
                "market.reprice_every: must be at least 1, "
                "which lets a firm reprice in every period"
            )
        if offset >= every:
            raise ValueError(
                f"market.reprice_offset: {offset} never comes. Choose from 0 to {every - 1}"
            )


def _check_stock(market: MarketSpec, firms: int) -> None:
    if market.stock is None:
        return
    if _least(market, "stock.units", firms) <= 0:
        raise ValueError(
            "market.stock.units: must be positive. For unlimited stock, leave stock out"
        )
    if _least(market, "stock.salvage", firms) < 0:
        raise ValueError(
            "market.stock.salvage: cannot be negative. Use 0 if unsold units are worthless"
        )
    if market.noise.kind == "poisson" and not _is_whole(market.stock.units, firms):
        raise ValueError(
            "market.stock.units: Poisson sales are whole units. "
            "Give whole numbers, or samples of them"
        )
    if market.floor is False:
        raise ValueError(
            "market.floor: sales from a stock cannot be negative. Remove floor = false"
        )


def _is_whole(stock: Any, firms: int) -> bool:
    if isinstance(stock, Relative):  # it is rounded up once it is drawn
        return True
    ranges = [pair for sample in samples_of(stock) for pair in limits(sample, firms)]
    return all(low == high == int(low) for low, high in ranges)


def _check_owners(market: MarketSpec, firms: int) -> None:
    if market.owners is not None and len(market.owners) != firms:
        raise ValueError(
            f"market.owners: has {len(market.owners)} entries for {firms} firms. "
            "Give the owner of each firm's product"
        )


def _check_family(market: MarketSpec, firms: int) -> None:
    needed = ["alpha", "beta"]
    if market.demand != "logit" and firms > 1:
        needed.append("gamma")
    for name in needed:
        if getattr(market, name) is None:
            raise ValueError(f"market.{name}: is missing, and {market.demand} demand needs it")
    if market.demand == "logit" and market.gamma is not None:
        raise ValueError("market.gamma: logit demand has no cross-effect parameter. Remove it")
    if _least(market, "beta", firms) < 1e-15:
        raise ValueError(
            "market.beta: must be positive; the demand curve already has the minus sign"
        )


def _check_business(market: MarketSpec, firms: int) -> None:
    if market.demand not in FAMILY_NAMES:
        _check_own_business(market)
    else:
        _check_family_business(market, firms)
    for name in ("price", "units"):
        if _least(market, name, firms) <= 0:
            raise ValueError(f"market.{name}: must be positive")
    _check_elasticity(market, firms)
    _check_diversion(market, firms)


def _check_own_business(market: MarketSpec) -> None:
    for name in ("price", "units"):
        if getattr(market, name) is None:
            raise ValueError(f"market.{name}: is missing. Give both price and units")
    for name in BUSINESS_KEYS:
        if name in market.parameters and getattr(market, name) is not None:
            raise ValueError(f"market.parameters: {name} is under [market] too. Keep one")


def _check_family_business(market: MarketSpec, firms: int) -> None:
    if stated := list(market.curve_parameters()):
        raise ValueError(
            f"market.{stated[0]}: follows from price, units, elasticity and diversion. "
            "Give it or those"
        )
    for name in BUSINESS_KEYS:
        needed = name != "diversion" or firms > 1
        if needed and getattr(market, name) is None:
            raise ValueError(
                f"market.{name}: is missing. Give all of price, units, elasticity and diversion"
            )


def _check_elasticity(market: MarketSpec, firms: int) -> None:
    if market.elasticity in (None, "optimal"):
        return
    if _least(market, "elasticity", firms) <= 0 <= _most(market, "elasticity", firms):
        raise ValueError(
            "market.elasticity: cannot be 0 or change sign. "
            "Give it as -2.5, say; 2.5 means the same"
        )


def _check_diversion(market: MarketSpec, firms: int) -> None:
    least = most = 0.0
    if market.diversion is not None:
        least = _least(market, "diversion", firms)
        most = _most(market, "diversion", firms)
    if least < 0 or most >= 1:
        raise ValueError("market.diversion: is a share, at least 0 and below 1. For 30%, write 0.3")
    if market.demand == "logit" and (firms == 1 or least == 0):
        raise ValueError(
            "market.diversion: logit demand needs rivals and a diversion above 0. "
            "Use exponential demand"
        )


def _check_change(change: ChangeSpec, market: MarketSpec, periods: int) -> None:
    known = {"size", "alpha", "beta"}
    if market.demand not in FAMILY_NAMES:
        known = {"size", *market.curve_parameters()} - {"gamma"}
    if change.parameter not in known:
        hint = did_you_mean(change.parameter, known)
        raise ValueError(f"parameter: {change.parameter!r} cannot change. {hint}")
    widest = _WIDEST_WALK / math.sqrt(periods)
    if change.walk is not None and change.walk * math.sqrt(periods) > _WIDEST_WALK:
        raise ValueError(
            f"walk: over {periods:,} periods, steps of {change.walk:g} would move "
            f"{change.parameter} by a factor of more than {math.exp(_WIDEST_WALK):.0f}. "
            f"Use at most {widest:.2g}"
        )


def _check_effect(change: ChangeSpec, market: MarketSpec, firms: int) -> None:
    if change.feature is None:
        return
    name = change.feature.name
    if not market.features:
        raise ValueError(f"feature.name: no feature is named {name!r}. Add it to [market.features]")
    if name not in market.features:
        hint = did_you_mean(name, market.features)
        raise ValueError(f"feature.name: no feature is named {name!r}. {hint}")
    if change.feature.add:
        is_slope = change.parameter == "beta" and market.demand in FAMILY_NAMES
        if change.parameter == "size" or is_slope:
            raise ValueError(f"feature.add: {change.parameter} must stay positive. Remove add")
        return
    effect = max(abs(limit) for pair in limits(change.feature.effect, firms) for limit in pair)
    reach = market.features[name].reach
    if effect * reach > _WIDEST_WALK:
        raise ValueError(
            f"feature.effect: {effect:g} times a {name} of {reach:g} would move "
            f"{change.parameter} by a factor of more than {math.exp(_WIDEST_WALK):.0f}. "
            f"Use at most {_WIDEST_WALK / reach:.2g}"
        )
