"""A pricer's settings, and the limits that they put on a price."""

import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, checked
from ..plugins.agents import build_agent
from ..scenario import Firm
from ..scenario.firm import plain
from ..scenario.schema import MAX_SEED
from ..scenario.values import whole_number
from ..support.arrays import Floats
from ..support.grid import steps_in
from .values import amount, amounts, as_list, is_list

_MOST_RIVALS = 1000
_LONGEST_HORIZON = 10**9
_ROUNDING = 1e-9  # in steps of the price


@dataclass(frozen=True)
class Settings:
    """The arguments of ``Pricer``, checked. Each list has an entry for each product.

    Attributes:
        several: Whether the seller gave lists, and so gets lists back.
    """

    agent: Firm
    cost: list[float]
    min_price: list[float]
    max_price: list[float]
    first_price: list[float] | None
    rivals: int
    seed: int
    horizon: int
    price_step: list[float] | None
    max_change: float | None
    salvage: list[float] | None
    owners: list[Any] | None
    several: bool

    @property
    def products(self) -> int:
        """How many prices the pricer sets."""
        return len(self.cost)

    def as_given(self, values: list[Any] | None) -> Any:
        """Each product's value, in the seller's form: a list, or a number for a lone product."""
        if values is None:
            return None
        return list(values) if self.several else values[0]

    def to_dict(self) -> dict[str, Any]:
        """The arguments that give these settings again, as JSON holds them."""
        return {
            "agent": plain(self.agent),
            "cost": self.as_given(self.cost),
            "min_price": self.as_given(self.min_price),
            "max_price": self.as_given(self.max_price),
            "first_price": self.as_given(self.first_price),
            "rivals": self.rivals,
            "seed": self.seed,
            "horizon": self.horizon,
            "price_step": self.as_given(self.price_step),
            "max_change": self.max_change,
            "salvage": self.as_given(self.salvage),
            "owners": plain(self.owners),
        }

    def allowed(self, asked: Floats, last: list[float] | None) -> list[float]:
        """The prices nearest to those ``asked`` for that keep to the range, the step and the
        largest change from the ``last`` prices. Where those conflict, the largest change yields."""
        bottom, top = np.array(self.min_price), np.array(self.max_price)
        low, high = bottom, top
        if self.max_change is not None and last is not None:
            low = np.clip((1 - self.max_change) * np.array(last), bottom, top)
            high = np.clip((1 + self.max_change) * np.array(last), bottom, top)
        if self.price_step is None:
            return np.clip(asked, low, high).tolist()
        step = np.array(self.price_step)
        most = steps_in(bottom, top, step)
        fewest_steps = np.ceil((low - bottom) / step - _ROUNDING)
        most_steps = np.where(high < top, np.floor((high - bottom) / step + _ROUNDING), most)
        steps = np.floor((asked - bottom) / step + 0.5)
        steps = np.minimum(np.maximum(steps, fewest_steps), np.minimum(most_steps, most))
        prices = np.minimum(bottom + steps * step, top)
        return [float(f"{price:.14g}") for price in prices]  # 9.2, and not 9.200000000000001


def checked_settings(
    agent: Any,
    per_product: dict[str, Any],
    rivals: Any,
    seed: Any,
    horizon: Any,
    max_change: Any,
    owners: Any,
) -> Settings:
    """Check a pricer's arguments. ``per_product`` has those that may be a number or a list."""
    listed = [value for value in per_product.values() if is_list(value)]
    products = len(listed[0]) if listed else 1
    if products == 0:
        raise InputError("cost: the lists of costs and limits are empty. Give at least one product")
    lists: dict[str, Any] = dict.fromkeys(per_product)
    for name, value in per_product.items():
        if value is not None or name in ("cost", "min_price", "max_price"):
            lists[name] = amounts(name, value if is_list(value) else [value] * products, products)
    if seed is None:
        seed = secrets.randbits(52)  # any program that reads JSON can hold this many bits
    settings = Settings(
        agent=_checked_agent(agent),
        rivals=checked("rivals", whole_number, rivals, 0, _MOST_RIVALS),
        seed=checked("seed", whole_number, seed, 0, MAX_SEED),
        horizon=checked("horizon", whole_number, horizon, 1, _LONGEST_HORIZON),
        max_change=None if max_change is None else amount("max_change", max_change),
        owners=None if owners is None else as_list("owners", owners, products, "product"),
        several=bool(listed),
        **lists,
    )
    for product in range(products):
        _check_limits(settings, product)
    return settings


def _checked_agent(agent: Any) -> Firm:
    firm: Firm = checked("agent", Firm.of, agent)
    if checked("agent", build_agent, firm).clairvoyant:
        raise InputError(
            f"agent: {firm.name} is clairvoyant, and nobody knows the true demand of real sales. "
            'Choose a learner, such as "robust-v2"'
        )
    return firm


def _check_limits(settings: Settings, product: int) -> None:
    low, high = settings.min_price[product], settings.max_price[product]
    which = f" for product {product}" if settings.several else ""
    if not low < high:
        raise InputError(f"max_price: is {high:g}{which}. It must be above min_price, {low:g}")
    if not settings.cost[product] < high:
        raise InputError(f"cost: is not below max_price{which}, so nothing can be earned")
    first = high if settings.first_price is None else settings.first_price[product]
    if not low <= first <= high:
        raise InputError(f"first_price: is {first:g}{which}. Give one from {low:g} to {high:g}")
    step = None if settings.price_step is None else settings.price_step[product]
    if step is not None and not 0 < step <= high - low:
        raise InputError(f"price_step: is {step:g}{which}. Give one above 0 that fits the range")
    if settings.max_change is None:
        return
    largest_move = settings.max_change * first
    if largest_move == 0 or largest_move < (step or 0.0) * (1 - _ROUNDING):
        raise InputError(
            f"max_change: lets a price of {first:g} move by only {largest_move:g}{which}, so it "
            "could never change. Raise max_change, or lower any price_step"
        )
