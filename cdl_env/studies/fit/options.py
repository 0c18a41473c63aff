"""What a user may say about a log and its fit."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ValidationError, model_validator

from ...scenario.values import Section, explained, number, one_of, whole

#: In order of preference among families that predict equally well.
FAMILIES = ("loglog", "exponential", "logit", "semilog", "linear")
MAX_DRAWS = 1_000


def _names(value: Any) -> list[str]:
    several = hasattr(value, "__iter__") and not isinstance(value, str)
    names = value if several else [value]
    return list(dict.fromkeys(str(name) for name in names))


def share(value: Any) -> float:
    """Read a share, such as ``0.3`` or ``"30%"``."""
    if isinstance(value, str) and value.strip().endswith("%"):
        return number(value.strip()[:-1]) / 100
    return number(value)


def _margin(value: Any) -> float:
    margin = share(value)
    if not 0 < margin <= 1:
        raise ValueError(
            f"is (price − cost) / price, above 0 and at most 1, such as 0.3 or 30%, not {value!r}"
        )
    return margin


def _decimal(value: Any) -> str:
    word = {".": "point", ",": "comma"}.get(str(value), value)
    return one_of("point", "comma")(word)


_Name = Annotated[str, BeforeValidator(str)]
_Names = Annotated[Sequence[str], BeforeValidator(_names)]
_Logged = Annotated[str, BeforeValidator(one_of("price", "quantity"))]
_Effect = Annotated[str, BeforeValidator(one_of("trend", "month", "weekday", "period"))]


class Options(Section):
    """The keywords of ``cdl_env.fit`` that decide its result. That function documents them."""

    period: _Names = ()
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
    feature: _Names = ()
    owner: _Name | None = None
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

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        """Build the options from those keywords that are options and are not ``None``."""
        chosen = {name: given[name] for name in cls.model_fields if given.get(name) is not None}
        try:
            return cls.model_validate(chosen)
        except ValidationError as error:
            raise explained(error) from None

    def stored(self) -> dict[str, Any]:
        """Return the options as a results folder holds them.

        Options that a fit does not use keep the form of the first release, so that the same
        command is still recognised in a folder that an earlier release wrote.
        """
        stored = self.model_dump(mode="json")
        if len(self.period) < 2:
            stored["period"] = self.period[0] if self.period else None
        for name in ("feature", "owner"):
            if not stored[name]:
                del stored[name]
        return stored

    @property
    def controls(self) -> dict[str, str]:
        """Each name of a control or a feature, with the option that gave it.

        A column that both options name is a feature.
        """
        features = {name.casefold() for name in self.feature}
        controls = {name: "control" for name in self.control if name.casefold() not in features}
        return controls | dict.fromkeys(self.feature, "feature")

    def flag(self, role: str) -> str:
        """Return the option that names a role's columns.

        Revenue stands in for the price or, if the price is named too, for the quantity.
        """
        derived = "quantity" if self.price else "price"
        return "revenue" if self.revenue and role == derived else role

    def columns(self, role: str) -> Sequence[str]:
        """Return the names that the user gave for a role's columns."""
        names = getattr(self, self.flag(role))
        if isinstance(names, str):
            return [names]
        return names or ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        both_named = self.price and self.quantity
        derived_is_logged = "revenue" in map(self.flag, self.logged)
        if self.revenue and (both_named or derived_is_logged):
            raise ValueError(
                "revenue: gives the price or the quantity, so that one can be neither named nor "
                "--logged"
            )
        return self
