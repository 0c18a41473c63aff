"""``cdl next``, step by step. In Python, use ``cdl_env.Pricer`` itself."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...live.pricer import Pricer
from ..fit.options import Options
from ..fit.reading.cells import name_key
from ..fit.wording import count, gathered_warnings, listed
from . import history
from .history import LoggedPeriod
from .log import SalesLog
from .roles import Roles, find_roles
from .settings import are_numbers, coming_features, first_prices, pricer_settings
from .state import State

PAST_PRICES = (
    "Past prices that were set in answer to demand, as for a season, a promotion or a shortage, "
    "can mislead the agent. Check its price before you post it."
)
#: The options that decide the ``Roles``, and so belong to the first call.
_ROLE_FLAGS = ("ours", "rival", "feature", "owner")
#: All the options that are remembered for reading later logs.
_LOG_FLAGS = ("ours", "rival", *(name for name in Options.model_fields if name != "seed"))
_CHANGES_SHOWN = 3
_FAR = 0.1  # beyond every past price, as a share


def next_prices(
    log: Any, path: Path, given: Mapping[str, Any], coming: Sequence[str], relearn: bool
) -> dict[str, Any]:
    """Bring the state at ``path`` up to date with a log, and return the next prices in a summary.

    Nothing is written unless every step succeeds.

    Args:
        given: The options that the user set, by name.
        coming: The coming period's features, as ``NAME=VALUE``.
        relearn: Whether the log may correct the past.
    """
    path = path.expanduser()
    stored = State.load(path) if path.exists() else None
    known = stored.periods if stored else []
    flags = _flags(given, stored)
    with gathered_warnings() as warnings:
        sales_log, roles = _read(log, flags, stored, warnings)
        logged, pending = history.read_periods(sales_log, roles)
        periods = history.joined(known, logged)
        if not periods:
            raise InputError(
                "log: has no period with all prices and features, and sales of "
                f"{listed(roles.ours)}. Give more of the log, or leave rivals out with --only"
            )
        if changed := history.changes(known, periods, roles):
            warnings.append(_accepted(changed, relearn))
    warnings += history.gap_warnings(known, logged, periods, roles)
    pending = [period for period in pending if period.key > periods[-1].key]
    if len(pending) > 1:
        warnings.append(
            f"The log ends with {count(len(pending), 'period')} without sales. The prices are for "
            f"the first of them, {pending[0].name}."
        )

    earlier = stored.settings if stored else {}
    settings = pricer_settings(earlier, given, flags.get("cost", ()), sales_log, roles)
    settings["first_price"] = first_prices(settings, periods[0])
    features = coming_features(coming, pending, roles)
    pricer = State(settings, flags, roles, periods, stored.notes if stored else {}).pricer()
    prices = pricer.next_price(features)
    warnings += _changed_settings(earlier, pricer.settings)
    warnings += _price_warnings(prices, periods, roles, pricer.settings)
    summary = _summary(pricer, prices, periods, known, roles)
    pricer.save(path)
    return summary | {"features": features, "warnings": [*dict.fromkeys(warnings), PAST_PRICES]}


def _flags(given: Mapping[str, Any], stored: State | None) -> dict[str, Any]:
    """Return the options for reading the log: those of earlier calls, as this call changes them."""
    flags = {name: given[name] for name in _LOG_FLAGS if name in given}
    if stored is None:
        return flags
    for name in _ROLE_FLAGS:
        if name in flags and name_key(str(flags[name])) != name_key(str(stored.flags.get(name))):
            raise InputError(
                f"{name}: differs from the first call's, and the history was recorded for that. "
                f"Leave --{name} out, or give a new --state"
            )
    return stored.flags | flags


def _read(
    log: Any, flags: Mapping[str, Any], stored: State | None, warnings: list[str]
) -> tuple[SalesLog, Roles]:
    reading = dict(flags)
    if are_numbers(flags.get("cost", ())):
        reading["cost"] = "none"
    if flags.get("only") and not flags.get("owner"):
        reading["only"] = [*flags["only"], *flags.get("ours", ())]
    options = Options.checked(reading)
    if stored is None:
        sales_log = SalesLog(log, options, flags.get("rival"), warnings)
        roles = find_roles(sales_log, flags.get("ours", ()), options, warnings)
    else:
        roles = stored.roles
        sales_log = SalesLog(log, options, roles.rival_columns, warnings)

    products = {name_key(name) for name in (*roles.ours, *roles.rivals)}
    if not sales_log.names_its_products:
        if len(products) > 1:
            raise InputError("product: found no column for it, as earlier logs had. Give --product")
    elif ignored := [name for name in sales_log.products if name_key(name) not in products]:
        warnings.append(
            f"The agent ignores {listed(ignored)}, which the first log seldom or never priced. "
            "If that is a misspelt name, correct it. A new rival needs a new --state."
        )
    return sales_log, roles


def _accepted(changed: list[str], relearn: bool) -> str:
    """Return the warning about a past that has changed, or refuse it."""
    text = "; ".join(changed[:_CHANGES_SHOWN])
    if len(changed) > _CHANGES_SHOWN:
        text += f"; and {count(len(changed) - _CHANGES_SHOWN, 'other change')}"
    if not relearn:
        raise InputError(
            f"log: past rows have changed: {text}. Nothing was saved. If the log is right now, "
            "add --relearn"
        )
    return f"Learned again from past rows that have changed: {text}."


def _changed_settings(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    for name, was in earlier.items():
        if name != "first_price" and now[name] != was:
            yield f"From now on, {name} is {now[name]} in place of {was}."


def _price_warnings(
    prices: list[float], periods: list[LoggedPeriod], roles: Roles, settings: Mapping[str, Any]
) -> Iterator[str]:
    for at, product in enumerate(roles.ours):
        past = [period.price[at] or 0.0 for period in periods]
        low, high = settings["min_price"][at], settings["max_price"][at]
        if not low <= past[-1] <= high:
            yield (
                f"The last price of {product!r}, {past[-1]:g}, is outside its range of {low:g} to "
                f"{high:g}. Check --min-price and --max-price."
            )
        elif not (1 - _FAR) * min(past) <= prices[at] <= (1 + _FAR) * max(past):
            yield (
                f"The next price of {product!r} is over {_FAR:.0%} beyond all its past prices, so "
                "the log says little about it. --max-change limits each move."
            )
        if prices[at] < settings["cost"][at]:
            yield f"The next price of {product!r} is below its cost. --min-price prevents that."


def _summary(
    pricer: Pricer,
    prices: list[float],
    periods: list[LoggedPeriod],
    known: list[LoggedPeriod],
    roles: Roles,
) -> dict[str, Any]:
    def by_product(values: Sequence[float | None] | None) -> dict[str, float | None]:
        return dict(zip(roles.ours, values or [None] * len(roles.ours), strict=True))

    return {
        "prices": by_product(prices),
        "last_prices": by_product(periods[-1].price),
        "experiments": by_product(pricer.experiment),
        "costs": by_product(pricer.settings["cost"]),
        "agent": pricer.settings["agent"],
        "seed": pricer.seed,
        "rivals": roles.rival_names,
        "last_period": periods[-1].name,
        "periods": len(periods),
        "new_periods": sum(not known or period.key > known[-1].key for period in periods),
    }
