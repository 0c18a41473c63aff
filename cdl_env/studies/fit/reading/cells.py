"""Reading names and numbers as people write them.

For speed, each distinct cell is read only once.
"""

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
#: A number between any text, such as a currency sign. The minus may come before or after that.
_WRITTEN = (
    r"^(?P<minus>-?)\s*(?P<before>[^\d(+-]*?)\s*\+?(?P<sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?)(?:[.,]-?)?\s*(?P<after>[^\d)-]*)$"
)
#: A number under each decimal mark, with or without marks between its thousands.
_VALID = {
    "point": r"-?((\d+|[1-9]\d{0,2}([,' ]\d{2,3})*[,' ]\d{3})(\.\d+)?|\.\d+)([eE][-+]?\d+)?",
    "comma": r"-?((\d+|[1-9]\d{0,2}([.' ]\d{3})+)(,\d+)?|,\d+)([eE][-+]?\d+)?",
}
_THOUSANDS = {"point": "[,' ]", "comma": "[.' ]"}
_AMBIGUOUS = r"-?[1-9]\d{0,2}[.,]\d{3}"
#: The time of a date that has none, a terminal's colour codes, and invisible characters.
_CLUTTER = r" 00:00:00$|\x1b\[[\d;]*m|[\0\u200b\ufeff]"


def tidy(cell: Any) -> str:
    """Return a cell as one line of text, with spaces and accents normalised."""
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = re.sub(_CLUTTER, "", str(cell))
    return unicodedata.normalize("NFC", " ".join(text.split()))


def distinct(column: pd.Series) -> tuple[Ints, pd.Series]:
    """Return each cell's index among the column's distinct values, and those values."""
    places, values = pd.factorize(column, use_na_sentinel=False)
    return places, pd.Series(values)


def empty_rows(cells: pd.DataFrame, among: Bools) -> Bools:
    """Find which of the rows ``among`` have nothing in any cell."""
    empty = among.copy()
    for name in cells.columns:
        places, values = distinct(cells[name][empty])
        is_empty = np.array([not tidy(value) for value in values], bool)
        empty[empty] = is_empty[places]
    return empty


def labels(column: pd.Series) -> tuple[Ints, list[str]]:
    """Return each cell's index among the column's names (-1 if it is empty), and the sorted names.

    Cells that differ only in case and spaces share a name, which is their commonest spelling.
    """
    places, values = distinct(column)
    texts = [tidy(value) for value in values]
    rarest_first = np.argsort(np.bincount(places), kind="stable")
    spelling = {name_key(texts[at]): texts[at] for at in rarest_first if texts[at]}
    keys = sorted(spelling, key=sort_key)
    index_of = {key: index for index, key in enumerate(keys)}
    indices = np.array([index_of.get(name_key(text), -1) for text in texts], int)
    return indices[places], [spelling[key] for key in keys]


def name_key(name: str) -> str:
    """Return a key that is the same for names that differ only in case, spaces or width."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def sort_key(name: str) -> list[str]:
    """Return a key that sorts ``item 2`` before ``item 10``."""
    parts = re.split(r"(\d+)", name.casefold())
    return [part.zfill(30) if part.isdigit() else part for part in parts]


class Numbers:
    """A column of numbers, read as far as it can be without knowing the decimal mark.

    A currency sign or a unit is dropped if it is the column's usual one. Any other text makes a
    cell unreadable.

    Attributes:
        mark: ``point`` or ``comma``, if the column itself shows which is its decimal mark.
        ambiguous: A cell such as ``1,234``, which has two readings.
        blank: Which cells are empty, or say that they are.
    """

    def __init__(self, column: pd.Series) -> None:
        self.name = str(column.name)
        self._places, values = distinct(column)
        values, self._is_text = _text_or_number(values)
        self._typed = values.astype(object).mask(self._is_text).to_numpy(float, na_value=np.nan)

        text = pa.array(values[self._is_text].to_numpy(object), pa.string(), from_pandas=True)
        text = pc.utf8_normalize(text.fill_null(""), "NFKC")
        text = pc.utf8_trim_whitespace(text)
        blank = np.isnan(self._typed)
        blank[self._is_text] = _matches(pc.utf8_lower(text), _BLANK)
        self.blank: Bools = blank[self._places]

        self._digits = text if _matches(text, _PLAIN).all() else self._without_unit(text)
        self.mark = _shown_mark(self._digits)
        either = np.flatnonzero(_matches(self._digits, _AMBIGUOUS))
        self.ambiguous: str | None = self._digits[int(either[0])].as_py() if either.size else None

    def values(self, mark: str) -> Floats:
        """Return the numbers, with NaN for a cell that is blank or unreadable."""
        digits = pc.if_else(_matches(self._digits, _VALID[mark]), self._digits, "nan")
        digits = pc.replace_substring_regex(digits, _THOUSANDS[mark], "")
        values = self._typed.copy()
        values[self._is_text] = pc.replace_substring(digits, ",", ".").cast(pa.float64())
        return np.where(np.abs(values) < 1e15, values, np.nan)[self._places]

    def _without_unit(self, text: pa.Array) -> pa.Array:
        """Keep each cell's sign and digits. One with any text but the usual unit becomes empty."""
        text = pc.replace_substring(text, "−", "-")
        text = pc.replace_substring(text, "’", "'")
        parts = pc.extract_regex(text, _WRITTEN).flatten()
        minus, before, sign, digits, after = (part.fill_null("") for part in parts)
        unit = pc.utf8_lower(pc.binary_join_element_wise(before, after, ""))
        number = pc.binary_join_element_wise(minus, sign, digits, "")
        return pc.if_else(self._is_usual(unit.to_pandas()), number, "")

    def _is_usual(self, unit: pd.Series) -> Bools:
        """Find the texts with no unit or the commonest. Unless that is money, most must have it."""
        places, units = distinct(unit)
        has_none = (units == "").to_numpy()
        is_money = np.array([_has_currency_sign(text) for text in units], bool)
        cells_of_text = np.bincount(self._places)[self._is_text]
        uses = np.bincount(places, cells_of_text) * ~has_none
        uses *= is_money | (uses > (~self.blank).sum() / 2)
        is_commonest = (np.arange(len(units)) == np.argmax(uses)) & (uses > 0)
        return (has_none | is_commonest)[places]


def _text_or_number(values: pd.Series) -> tuple[pd.Series, Bools]:
    """Turn every value that is not typed as a number into text, and say which those are."""
    if pd.api.types.is_numeric_dtype(values):
        return values, np.zeros(len(values), bool)
    if isinstance(values.dtype, pd.StringDtype):
        return values, np.ones(len(values), bool)
    cells = [cell if isinstance(cell, numbers.Number) else tidy(cell) for cell in values]
    is_text = np.array([isinstance(cell, str) for cell in cells], bool)
    return pd.Series(cells, dtype=object), is_text


def _has_currency_sign(text: str) -> bool:
    return any(unicodedata.category(char) == "Sc" for char in text)


def _shown_mark(digits: pa.Array) -> str | None:
    """Return the decimal mark under which more cells are valid, unless no cell tells them apart."""
    point = _matches(digits, _VALID["point"])
    comma = _matches(digits, _VALID["comma"])
    if (point == comma).all():
        return None
    return "point" if point.sum() >= comma.sum() else "comma"


def _matches(text: pa.Array, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(text, f"^({pattern})$"))


def decimal_mark(column: Numbers, others: Iterable[Numbers], separator: str | None) -> str:
    """Return the decimal mark that the column shows, or else the one that ``others`` show."""
    if column.mark:
        return column.mark
    shown = {other.mark for other in others if other.mark}
    if len(shown) == 1:
        return shown.pop()
    cell = column.ambiguous
    if cell is None:
        return "point"
    if not shown and separator in (",", None) and "." in cell:
        return "point"
    raise InputError(
        f"decimal: is {cell!r} in the column {column.name!r} about {cell[:-4]}, or "
        f"{re.sub('[.,]', '', cell)}? Name the decimal mark: --decimal point or --decimal comma"
    )
