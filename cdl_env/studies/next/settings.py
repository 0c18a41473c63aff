"""From the command's options to a pricer's settings, and to the coming period's features."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...errors import InputError, checked, did_you_mean
from ...scenario.values import number
from ..fit.options import share
from ..fit.reading.headers import key
from ..fit.reading.values import NO, YES
from ..fit.wording import listed
from .history import LoggedPeriod
from .log import SalesLog
from .roles import Roles

DEFAULT_AGENT = "robust-v2"
_FOR_EACH_PRODUCT = ("min_price", "max_price", "price_step")


def are_numbers(words: Sequence[str]) -> bool:
    """Whether ``--cost`` gives amounts, and not the names of columns."""
    return bool(words) and all(_is_number(word) for word in words)


def _is_number(word: str) -> bool:
    try:
        float(word.replace(",", "."))  # so that 3,80 is refused as a number, not as a column
    except ValueError:
        return False
    return True


def pricer_settings(
    stored: Mapping[str, Any],
    given: Mapping[str, Any],
    cost: Sequence[str],
    log: SalesLog,
    roles: Roles,
) -> dict[str, Any]:
    """Return the ``stored`` settings, or new ones, as the options that were ``given`` change them.

    Args:
        cost: The ``--cost`` of this call or an earlier one. Without amounts, it follows the log.
    """
    settings = {"agent": DEFAULT_AGENT, "rivals": len(roles.rival_names), **stored}
    if len(roles.ours) > 1:
        settings["owners"] = roles.owners
    settings |= {name: given[name] for name in ("agent", "horizon", "seed") if name in given}
    if "max_change" in given:
        settings["max_change"] = checked("max_change", share, given["max_change"])
    for name in _FOR_EACH_PRODUCT:
        if name in given:
            settings[name] = _for_each(name, given[name], roles.ours)
    if "min_price" not in settings or "max_price" not in settings:
        raise InputError(
            "min_price: the first call needs the range of prices that the agent may give. "
            "Add --min-price and --max-price"
        )
    if are_numbers(cost):
        settings["cost"] = _for_each("cost", cost, roles.ours)
    else:
        earlier = stored.get("cost") or [None] * len(roles.ours)
        settings["cost"] = [
            _latest_cost(log, product, was)
            for product, was in zip(roles.ours, earlier, strict=True)
        ]
    return settings


def first_prices(settings: Mapping[str, Any], first: LoggedPeriod) -> list[float]:
    """Start the agent where the history starts, so that it does not matter when it took over."""
    prices = np.array(first.price, float)
    return np.clip(prices, settings["min_price"], settings["max_price"]).tolist()


def _for_each(name: str, words: Sequence[str], ours: list[str]) -> list[float]:
    values = [checked(name, number, word) for word in words]
    if len(values) == 1:
        return values * len(ours)
    if len(values) != len(ours):
        raise InputError(
            f"{name}: has {len(values)} values. Give one for all products, or one for each of "
            f"{listed(ours, 30)}, in that order"
        )
    return values


def _latest_cost(log: SalesLog, product: str, earlier: float | None) -> float:
    """Return a product's last cost in the log. As in a fit, a 0 stands for an unknown one."""
    costs = log.series("cost", product)
    if (costs > 0).any():
        return float(costs[costs > 0][-1])
    if earlier is None:
        raise InputError(f"cost: the log has none for {product!r}. Give it, as in --cost 3.80")
    return earlier


def coming_features(
    given: Sequence[str], pending: Sequence[LoggedPeriod], roles: Roles
) -> dict[str, float]:
    """Return the coming period's features: from ``--coming``, or else from its row in the log."""
    values = dict(pending[0].features) if pending else dict.fromkeys(roles.features)
    for entry in given:
        name, equals, value = entry.rpartition("=")
        if not equals:
            raise InputError(f"coming: write FEATURE=VALUE, not {entry!r}")
        meant = [
            feature
            for feature, source in roles.features.items()
            if key(name) in (key(feature), key(source["column"]))
        ]
        if not meant:
            raise InputError(
                f"coming: {name!r} is no --feature. {did_you_mean(name, roles.features)}"
            )
        values |= dict.fromkeys(meant, _feature_value(value))
    known = {name: value for name, value in values.items() if value is not None}
    if unknown := [name for name in values if name not in known]:
        example = " ".join(f"--coming {name}=VALUE" for name in unknown)
        raise InputError(
            f"coming: the agent needs the coming period's {listed(unknown)}. Add {example}, or end "
            "the log with that period's row, without its sales"
        )
    return known


def _feature_value(word: str) -> float:
    if word.casefold() in YES | NO:
        return float(word.casefold() in YES)
    return checked("coming", number, word)
