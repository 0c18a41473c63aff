"""Reading a log's prices, quantities, costs and controls."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Bools, Floats
from ..options import Options
from ..wording import count
from .cells import Numbers, decimal_mark, labels, tidy
from .headers import key
from .layout import Layout, ProductColumns

NO = {"no", "n", "false", "f", "none", "off"}
YES = {"yes", "y", "true", "t", "x", "on"}
_MOST_LEVELS = 60
_LARGEST_LOG = 30
_EMPTY = "it is empty (formulas have no values until Excel has saved them)"
#: As controls, the numbers in these columns are names and not amounts.
_SEASONS = ("month", "quarter", "weekday", "dayofweek")


class Control(NamedTuple):
    """One regressor: a control's or feature's ``name`` and, if it has categories, one ``level``."""

    name: str
    level: str = ""

    @property
    def column(self) -> str:
        """Its column in ``Records.rows``."""
        return f"control {self.name}: {self.level}"


class ValueReader:
    """Reads the columns of numbers, under the decimal mark that the log shows.

    Attributes:
        controls: The regressors that have been read so far, by their ``column``.
    """

    def __init__(
        self, cells: pd.DataFrame, layout: Layout, options: Options, warnings: list[str]
    ) -> None:
        self._cells = cells
        self._options = options
        self._warnings = warnings
        names = [name for own in layout.products.values() for name in own.measures.values()]
        self._measures = {name: Numbers(cells[name]) for name in names}
        self.controls: dict[str, Control] = {}

    def product(self, columns: ProductColumns) -> dict[str, Floats]:
        """Read ``price``, ``quantity``, any ``cost`` and each control. NaN marks a gap."""
        options = self._options
        values = {}
        for role, name in columns.measures.items():
            if role == "cost" and self._measures[name].blank.all():
                continue
            values[role] = self.amounts(name, options.flag(role))
            if role in options.logged:
                values[role] = _exponential(values[role], name)
        if options.revenue and options.price:
            values["quantity"] = _ratio(values["quantity"], values["price"])
        elif options.revenue:
            values["price"] = _ratio(values["price"], values["quantity"])

        for name, header in columns.controls.items():
            for level, regressor in self._regressors(header, options.controls[name]).items():
                control = Control(name, level)
                self.controls[control.column] = control
                values[control.column] = regressor
        return values

    def amounts(self, name: str, option: str) -> Floats:
        """Read a column that must hold numbers."""
        numbers, blank = self._numbers(name)
        check_read(self._cells[name], option, np.isnan(numbers), blank, self._warnings)
        return numbers

    def _numbers(self, name: str) -> tuple[Floats, Bools]:
        """Return a column's numbers, and which of its cells are blank."""
        column = self._measures.get(name) or Numbers(self._cells[name])
        separator = self._cells.attrs.get("separator")
        mark = self._options.decimal or decimal_mark(column, self._measures.values(), separator)
        return column.values(mark), column.blank

    def _regressors(self, name: str, option: str) -> dict[str, Floats]:
        """Read a control as one number, or as an indicator for each of its categories but one."""
        numbers, blank = self._numbers(name)
        known = numbers[np.isfinite(numbers)]
        is_feature = "feature" in option
        if is_feature and blank.all():
            return {"": numbers}
        is_season = key(name) in _SEASONS and len(np.unique(numbers)) <= 12
        if len(known) <= (~blank).sum() / 2 or is_season:
            return _categories(self._cells[name], option)
        # A flag is often left blank where it is off. Any other blank feature is unknown.
        is_flag = (known == 1).all() if is_feature else np.ptp(known) == 0 or known.all()
        if blank.any() and is_flag:
            cells = count(int(blank.sum()), "blank cell")
            self._warnings.append(f"Took {cells} of the {option} {name!r} for 0.")
            numbers = np.where(blank, 0.0, numbers)
        return {"": numbers}


def _categories(column: pd.Series, option: str) -> dict[str, Floats]:
    places, names = labels(column)
    if {name.casefold() for name in names} <= YES | NO:
        yes = [at for at, name in enumerate(names) if name.casefold() in YES]
        return {"": np.isin(places, yes).astype(float)}
    if len(names) > _MOST_LEVELS:
        raise InputError(
            f"{option}: {column.name!r} has over {_MOST_LEVELS} different texts. "
            "For time, use --effects"
        )
    first = 0 if (places < 0).any() else 1  # blank cells, or else the first name, are the base
    return {names[at]: (places == at).astype(float) for at in range(first, len(names))}


def _ratio(revenue: Floats, by: Floats) -> Floats:
    return revenue / np.where(by != 0, by, np.nan)


def _exponential(logs: Floats, name: str) -> Floats:
    """Undo natural logarithms. Values that are whole but for rounding become whole again."""
    largest = np.nanmax(logs)
    if largest > _LARGEST_LOG:
        raise InputError(
            f"logged: the column {name!r} holds {largest:g}, which is too large for a logarithm"
        )
    values = np.exp(logs)
    whole = values.round()
    return whole if np.allclose(values, whole, rtol=1e-4, atol=0, equal_nan=True) else values


def check_read(
    column: pd.Series, option: str, unread: Bools, blank: Bools, warnings: list[str]
) -> None:
    """Refuse a column that mostly could not be read, or else point to its first bad cell."""
    bad = column[unread & ~blank]
    example = _EMPTY
    if len(bad):
        example = f"row {bad.index[0]:,} has {tidy(bad.iloc[0])[:40]!r}"
    if unread.all() or len(bad) > (~blank).sum() / 2:
        kind = "dates or numbered periods" if option == "period" else "numbers"
        raise InputError(
            f"{option}: {column.name!r} should hold {kind}, but {example}. "
            f"Name another with --{option}"
        )
    if len(bad):
        warnings.append(f"Could not read {count(len(bad), 'cell')} of {column.name!r}: {example}.")
