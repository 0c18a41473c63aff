"""Which column of a log holds what."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ....errors import InputError, did_you_mean
from .cells import tidy
from .headers import key

#: Roles that can share a column with the period, and with each other.
_ALSO_THE_PERIOD = ("control", "feature")


@dataclass
class ProductColumns:
    """The columns of one product of a wide log, or of all products of a long one.

    Attributes:
        controls: The column of each name in ``Options.controls``. A product need not have all.
    """

    price: str
    quantity: str
    cost: str | None = None
    controls: dict[str, str] = field(default_factory=dict)

    @property
    def measures(self) -> dict[str, str]:
        """The columns of the ``price``, the ``quantity`` and, if there is one, the ``cost``."""
        columns = {"price": self.price, "quantity": self.quantity, "cost": self.cost}
        return {role: name for role, name in columns.items() if name is not None}


@dataclass
class Layout:
    """The columns of a log.

    Attributes:
        period: The columns that give the period together, the longest unit first.
        products: The columns of each product of a wide log. A long log has one entry, ``""``.
        rival_prices: Columns that seem to hold prices of other sellers, with no sales.
    """

    period: list[str]
    product: str | None
    store: str | None
    owner: str | None
    products: dict[str, ProductColumns]
    rival_prices: list[str]

    @property
    def wide(self) -> bool:
        """Whether each product has columns of its own."""
        return "" not in self.products

    def columns_of(self, product: str) -> ProductColumns:
        """Return the columns that hold a product's values."""
        return self.products[product if self.wide else ""]

    def roles(self, controls: dict[str, str]) -> dict[str, list[str]]:
        """List the columns of each role, and refuse a column that has two.

        Args:
            controls: ``Options.controls``.
        """
        own = self.products.values()
        found: dict[str, Sequence[str | None]] = {
            "period": self.period[::-1],
            "product": [self.product],
            "store": [self.store],
            "price": [columns.price for columns in own],
            "quantity": [columns.quantity for columns in own],
            "cost": [columns.cost for columns in own],
        }
        for role in _ALSO_THE_PERIOD:
            names = [name for name in controls if controls[name] == role]
            found[role] = [columns.controls.get(name) for columns in own for name in names]
        found["owner"] = [self.owner]
        roles = {role: list(dict.fromkeys(filter(None, names))) for role, names in found.items()}
        _refuse_two_roles(roles)
        return {role: names for role, names in roles.items() if names}

    def used(self, controls: dict[str, str]) -> list[str]:
        """List the columns that have any of those roles."""
        names = [name for names in self.roles(controls).values() for name in names]
        return list(dict.fromkeys(names))


def _refuse_two_roles(roles: dict[str, list[str]]) -> None:
    first_role: dict[str, str] = {}
    for role, names in roles.items():
        for name in names:
            first = first_role.setdefault(name, role)
            also_period = first == "period" and role in _ALSO_THE_PERIOD
            own_owner = first == "product" and role == "owner"
            if first != role and not also_period and not own_owner:
                raise InputError(
                    f"{role}: the column {name!r} is already the {first}. Name another"
                )


def find(headers: Sequence[str], name: str) -> str | None:
    """Return the header that a user's name means, whatever its case and punctuation."""
    if tidy(name) in headers:
        return tidy(name)
    alike = [header for header in headers if key(header) == key(name)]
    return alike[0] if len(alike) == 1 else None


def require(headers: Sequence[str], option: str, name: str) -> str:
    """Return the header that an option names, or refuse the option."""
    header = find(headers, name)
    if header is None:
        raise InputError(
            f"{option}: the log has no column {name!r}. {did_you_mean(name, headers[:60])}"
        )
    return header
