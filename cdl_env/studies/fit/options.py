"""What a user may say about a log and its fit."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from ...scenario.values import Section, number, one_of, whole

#: In order of preference among families that predict equally well.
FAMILIES = ("loglog", "exponential", "logit", "semilog", "linear")
MAX_DRAWS = 1_000


def _names(value: Any) -> list[str]:
    several = hasattr(value, "__iter__") and not isinstance(value, str)
    return list(dict.fromkeys(str(name) for name in (value if several else [value])))


def _margin(value: Any) -> float:
    percent = isinstance(value, str) and value.strip().endswith("%")
    share = number(value.strip()[:-1]) / 100 if percent else number(value)
    if not 0 < share <= 1:
        raise ValueError(
            f"is (price − cost) / price, above 0 and at most 1, such as 0.3 or 30%, not {value!r}"
        )
    return share


def _decimal(value: Any) -> str:
    return one_of("point", "comma")({".": "point", ",": "comma"}.get(str(value), value))


_Name = Annotated[str, BeforeValidator(str)]
_Names = Annotated[Sequence[str], BeforeValidator(_names)]
_Logged = Annotated[str, BeforeValidator(one_of("price", "quantity"))]
_Effect = Annotated[str, BeforeValidator(one_of("trend", "month", "weekday", "period"))]


class Options(Section):
    """The keywords of ``cdl_env.fit`` that decide its result."""

    period: _Name | None = None
    product: _Name | None = None
    store: _Name | None = None
    price: _Names = ()
    quantity: _Names = ()
    revenue: _Names = ()
    cost: _Names = ()
    per: Annotated[str, BeforeValidator(one_of("day", "week", "month"))] | None = None
    logged: Annotated[Sequence[_Logged], BeforeValidator(_names)] = ()
    where: _Names = ()
    effects: Annotated[Sequence[_Effect], BeforeValidator(_names)] = ()
    control: _Names = ()
    only: _Names = ()
    hold: _Names = ()
    demand: Annotated[str, BeforeValidator(one_of(*FAMILIES))] | None = None
    margin: Annotated[float, BeforeValidator(_margin)] | None = None
    draws: Annotated[int, whole(0, MAX_DRAWS)] | None = None
    seed: Annotated[int, whole(0, 2**63 - 1)] = 0
    sheet: _Name | None = None
    encoding: _Name | None = None
    decimal: Annotated[str, BeforeValidator(_decimal)] | None = None
    dates: Annotated[str, BeforeValidator(one_of("dmy", "mdy", "ymd"))] | None = None

    def flag(self, role: str) -> str:
        """Return the option that names a role's columns. Revenue stands in for the price, or else for the quantity."""
        return (
            "revenue" if self.revenue and role == ("quantity" if self.price else "price") else role
        )

    def columns(self, role: str) -> Sequence[str]:
        """Return the names that the user gave for a role's columns."""
        names = getattr(self, self.flag(role))
        return [names] if isinstance(names, str) else names or ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.revenue and (
            (self.price and self.quantity) or "revenue" in map(self.flag, self.logged)
        ):
            raise ValueError(
                "revenue: gives the price or the quantity, so that one can be neither named nor --logged"
            )
        return self
