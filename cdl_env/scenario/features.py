"""The ``[market.features]`` table, and the change that follows a feature."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from .values import Number, Parameter, Section, as_lists, listed, number_range

_KINDS = ("normal", "uniform", "chance", "values")
#: The other fields of an environment's observation, among which the features stand.
TAKEN_NAMES = (
    *("price", "sales", "period", "recommended_price", "fee", "visibility", "cost"),
    *("stage", "interval", "experimenting", "delta", "rivals_experimenting"),
    *("rival_prices", "past_prices", "past_sales", "past_rival_prices"),
    *("stock", "season_left", "rivals_in_stock", "my_turn"),
)


class FeatureSpec(Section):
    """One feature. Give one of ``normal``, ``uniform``, ``chance`` and ``values``.

    Attributes:
        normal: The standard deviation of a normal feature, whose mean is 0.
        memory: A normal feature's correlation from one period to the next. The default is 0.
        uniform: The limits between which it is drawn in each period.
        chance: The chance that it is 1, and not 0, in each period.
        values: Its values period by period, which then repeat.
        seen_by: The firms that see it, by seat or by name. The default is all.
    """

    normal: Annotated[Number, Field(gt=0)] | None = None
    memory: Annotated[Number, Field(gt=-1, lt=1)] | None = None
    uniform: Annotated[tuple[float, float], BeforeValidator(number_range)] | None = None
    chance: Annotated[Number, Field(ge=0, le=1)] | None = None
    values: Annotated[tuple[Number, ...], BeforeValidator(as_lists), Field(min_length=1)] | None = (
        None
    )
    seen_by: Annotated[tuple[int | str, ...], BeforeValidator(listed)] | None = None

    @property
    def reach(self) -> float:
        """How far from 0 it gets: its largest value, or one standard deviation if it has none."""
        if self.normal is not None:
            return self.normal
        return max(map(abs, self.uniform or self.values or (1.0,)))

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _KINDS) != 1:
            raise ValueError("give one of normal, uniform, chance and values")
        if self.memory is not None and self.normal is None:
            raise ValueError("memory is only for a normal feature. Remove it, or use normal")
        return self


class EffectSpec(Section):
    """The factor exp(effect × feature) on a parameter.

    Attributes:
        name: The feature's name.
        effect: A number, a draw for each market, samples, or a list with one for each firm.
        add: Whether to add effect × feature to the parameter, in place of the factor.
    """

    name: str
    effect: Parameter
    add: bool | None = None


def _named_features(table: Any) -> Any:
    if not isinstance(table, Mapping):
        raise ValueError("must be a table such as { weather = { normal = 1 } }")
    for name in table:
        if not (isinstance(name, str) and re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name)):
            raise ValueError(
                f"{name!r:.60} cannot name a feature. "
                "Start with a letter, and use only letters, digits and _"
            )
        if name in TAKEN_NAMES:
            raise ValueError(f"the observation already has a field {name!r}. Rename the feature")
    return {name: feature for name, feature in table.items() if feature is not None}


Features = Annotated[Mapping[str, FeatureSpec], BeforeValidator(_named_features)]
