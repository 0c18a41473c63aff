"""What a pricer is told about a period: the conditions before it, and the results after."""

from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError, checked
from ..scenario.values import number, whole_number
from .settings import Settings
from .values import amounts, as_list, named_numbers


@dataclass(frozen=True)
class Conditions:
    """What a seller knows about a period before it sets the price."""

    features: dict[str, float] = field(default_factory=dict)
    stock: list[float] | None = None
    season_left: int | None = None

    def to_dict(self, settings: Settings) -> dict[str, Any]:
        """The arguments of ``next_price`` that give these conditions."""
        arguments: dict[str, Any] = {}
        if self.features:
            arguments["features"] = dict(self.features)
        if self.stock is not None:
            arguments["stock"] = settings.as_given(self.stock)
            arguments["season_left"] = self.season_left
        return arguments

    def check_like(self, earlier: "Conditions") -> None:
        """Refuse conditions of another kind than those that the agent has learned from."""
        if self.features.keys() != earlier.features.keys():
            raise InputError(
                f"features: has {sorted(self.features)}, but earlier periods had "
                f"{sorted(earlier.features)}. Give the same features in every period"
            )
        if (self.stock is None) != (earlier.stock is None):
            raise InputError("stock: give stock and season_left in every period, or in none")


@dataclass(frozen=True)
class Period:
    """A period that has passed. Each list but ``rival_prices`` has an entry for each product."""

    conditions: Conditions
    price: list[float]
    sales: list[float | None]
    rival_prices: list[float]

    @property
    def known(self) -> bool:
        """Whether all its sales are known, so that the agent can learn from it."""
        return None not in self.sales

    def to_dict(self, settings: Settings) -> dict[str, Any]:
        """The arguments of ``record`` that give this period."""
        arguments = {"price": settings.as_given(self.price), "sales": settings.as_given(self.sales)}
        if self.rival_prices:
            arguments["rival_prices"] = list(self.rival_prices)
        return arguments | self.conditions.to_dict(settings)


def checked_conditions(
    settings: Settings, features: Any = None, stock: Any = None, season_left: Any = None
) -> Conditions:
    """Check the arguments of ``next_price``."""
    features = {} if features is None else named_numbers("features", features)
    if stock is None and season_left is None:
        return Conditions(features)
    if stock is None or season_left is None:
        missing = "stock" if stock is None else "season_left"
        raise InputError(f"{missing}: is missing. Give stock and season_left together")
    return Conditions(
        features,
        amounts("stock", stock, settings.products),
        checked("season_left", whole_number, season_left, 1, 10**9),
    )


def checked_sales(settings: Settings, sales: Any) -> list[float | None]:
    """Each product's sales, or ``None`` where they are unknown."""
    if sales is None:
        return [None] * settings.products
    try:
        listed = as_list("sales", sales, settings.products, "product")
        return [None if sold is None else checked("sales", number, sold) for sold in listed]
    except InputError as error:
        raise InputError(f"{error}. Give None for sales that are unknown") from None


def checked_rival_prices(settings: Settings, rival_prices: Any, needed: bool) -> list[float]:
    """The rivals' prices, which may be left out of a period that the agent does not learn from."""
    if rival_prices is None and not needed:
        return []
    each = f"rival, as rivals={settings.rivals}"
    return amounts(
        "rival_prices", [] if rival_prices is None else rival_prices, settings.rivals, each
    )
