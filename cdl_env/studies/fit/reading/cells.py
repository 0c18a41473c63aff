"""Reading names and numbers as people write them. For speed, each distinct cell is read only once."""

import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ....errors import InputError
from ....support.arrays import Bools, Floats, Ints

_BLANK = r"|#?n/?a|nan|null|none|\."
_PLAIN = r"-?\d+(\.\d+)?([eE][-+]?\d+)?"
_WRITTEN = (
    r"^(?P<minus>-?)\s*(?P<before>[^\d(+-]*?)\s*\+?(?P<sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?)(?:[.,]-?)?\s*(?P<after>[^\d)-]*)$"
)
_VALID = {
    "point": r"-?((\d+|[1-9]\d{0,2}([,' ]\d{2,3})*[,' ]\d{3})(\.\d+)?|\.\d+)([eE][-+]?\d+)?",
    "comma": r"-?((\d+|[1-9]\d{0,2}([.' ]\d{3})+)(,\d+)?|,\d+)([eE][-+]?\d+)?",
}
_AMBIGUOUS = r"-?[1-9]\d{0,2}[.,]\d{3}"


def tidy(cell: Any) -> str:
    """Return a cell as one line of text, with spaces and accents normalised."""
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = re.sub(r" 00:00:00$|\x1b\[[\d;]*m|[\0\u200b\ufeff]", "", str(cell))
    return unicodedata.normalize("NFC", " ".join(text.split()))


def distinct(column: pd.Series) -> tuple[Ints, pd.Series]:
    """Return each cell's index among the column's distinct values, and those values."""
    places, values = pd.factorize(column, use_na_sentinel=False)
    return places, pd.Series(values)


def labels(column: pd.Series) -> tuple[Ints, list[str]]:
    """Return each cell's index among the column's names (-1 if it is empty), and the sorted names.

    Cells that differ only in case and spaces share a name, which is their commonest spelling.
    """
    places, values = distinct(column)
    texts = [tidy(value) for value in values]
    spelling = {
        name_key(texts[at]): texts[at]
        for at in np.argsort(np.bincount(places), kind="stable")
        if texts[at]
    }
    order = {name: place for place, name in enumerate(sorted(spelling, key=sort_key))}
    return np.array([order.get(name_key(text), -1) for text in texts], int)[places], [
        spelling[name] for name in order
    ]


def name_key(name: str) -> str:
    """Return a key that is the same for names that differ only in case, spaces or width."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def sort_key(name: str) -> list[str]:
    """Return a key that sorts ``item 2`` before ``item 10``."""
    return [
        part.zfill(30) if part.isdigit() else part for part in re.split(r"(\d+)", name.casefold())
    ]


class Numbers:
    """A column of numbers, read as far as it can be without knowing the decimal mark.

    A currency sign or a unit is dropped if it is the column's usual one. Any other text makes a cell unreadable.

    Attributes:
        mark: ``point`` or ``comma``, if the column itself shows which is its decimal mark.
        ambiguous: A cell such as ``1,234``, which has two readings.
        blank: Which cells are empty, or say that they are.
    """

    def __init__(self, column: pd.Series) -> None:
        self.name = str(column.name)
        self._places, values = distinct(column)
        self._written = np.full(
            len(values), not pd.api.types.is_numeric_dtype(values)
        )  # as text, and not typed
        if self._written.any() and not isinstance(values.dtype, pd.StringDtype):
            values = values.astype(object).map(
                lambda cell: cell if isinstance(cell, numbers.Number) else tidy(cell)
            )
            self._written = np.array([isinstance(cell, str) for cell in values])
        self._typed = values.astype(object).mask(self._written).to_numpy(float, na_value=np.nan)
        text = pa.array(
            values[self._written].to_numpy(object), pa.string(), from_pandas=True
        ).fill_null("")
        text = pc.utf8_trim_whitespace(pc.utf8_normalize(text, "NFKC"))
        blank = np.isnan(self._typed)
        blank[self._written] = _matches(pc.utf8_lower(text), _BLANK)
        self.blank: Bools = blank[self._places]
        self._digits = text if _matches(text, _PLAIN).all() else self._without_unit(text)
        point, comma = (_matches(self._digits, pattern) for pattern in _VALID.values())
        self.mark = (
            None if (point == comma).all() else "point" if point.sum() >= comma.sum() else "comma"
        )
        either = np.flatnonzero(_matches(self._digits, _AMBIGUOUS))
        self.ambiguous: str | None = self._digits[int(either[0])].as_py() if either.size else None

    def _without_unit(self, text: pa.Array) -> pa.Array:
        """Keep each cell's sign and digits. A cell with any text but the column's unit becomes empty."""
        parts = pc.extract_regex(
            pc.replace_substring(pc.replace_substring(text, "−", "-"), "’", "'"), _WRITTEN
        )
        minus, before, sign, digits, after = (part.fill_null("") for part in parts.flatten())
        places, units = distinct(
            pc.utf8_lower(pc.binary_join_element_wise(before, after, "")).to_pandas()
        )
        uses = (
            np.bincount(places, np.bincount(self._places)[self._written]) * (units != "").to_numpy()
        )
        money = np.array(
            [any(unicodedata.category(char) == "Sc" for char in unit) for unit in units], bool
        )
        uses *= money | (uses > (~self.blank).sum() / 2)
        usual = (units == "").to_numpy() | ((np.arange(len(units)) == np.argmax(uses)) & (uses > 0))
        return pc.if_else(usual[places], pc.binary_join_element_wise(minus, sign, digits, ""), "")

    def values(self, mark: str) -> Floats:
        """Return the numbers, with NaN for a cell that is blank or unreadable."""
        values, valid = (
            self._typed.copy(),
            pc.if_else(_matches(self._digits, _VALID[mark]), self._digits, "nan"),
        )
        digits = pc.replace_substring_regex(valid, "[,' ]" if mark == "point" else "[.' ]", "")
        values[self._written] = pc.replace_substring(digits, ",", ".").cast(pa.float64())
        return np.where(np.abs(values) < 1e15, values, np.nan)[self._places]


def _matches(text: pa.Array, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(text, f"^({pattern})$"))


def decimal_mark(column: Numbers, others: Iterable[Numbers], separator: str | None) -> str:
    """Return the decimal mark that the column shows, or else the one that the log's other numbers show."""
    shown = {column.mark} if column.mark else {other.mark for other in others if other.mark}
    if len(shown) == 1:
        return str(shown.pop())
    if column.ambiguous is None or (
        not shown and separator in (",", None) and "." in column.ambiguous
    ):
        return "point"
    raise InputError(
        f"decimal: is {column.ambiguous!r} in the column {column.name!r} about {column.ambiguous[:-4]}, or "
        f"{re.sub('[.,]', '', column.ambiguous)}? Name the decimal mark: --decimal point or --decimal comma"
    )
