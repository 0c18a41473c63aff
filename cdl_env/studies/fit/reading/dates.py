"""Reading one column of periods: dates in any spelling, numbers, and labels such as 2024-W05."""

import datetime
import re
import unicodedata
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Floats
from .cells import distinct, tidy
from .headers import key

# How the months' names begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_CLOCK = re.compile(
    r"[t\s]*(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)?"
    r"\s*(?P<half>[ap]m)?\s*(?:z|utc|gmt|[-+]\d\d:?\d\d)?"
)
_ISO_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9:.]+)?"
_ORDERS = ("dmy", "mdy", "ymd")
_DAY = np.timedelta64(1, "D")
_EPOCH = datetime.date(1970, 1, 1).toordinal()


class Times(NamedTuple):
    """When each row is.

    Attributes:
        numbers: Numbers that rise with time, or NaN for a row that has no period, ``[rows]``.
        dated: Whether those are dates, as days since 1970 in local time.
        parts: What each row itself says, from the longest unit to the shortest, ``[rows, parts]``.
            Unlike ``numbers``, these do not depend on which other rows the log has.
    """

    numbers: Floats
    dated: bool
    parts: Floats


class _Reading(NamedTuple):
    """What a cell says: a ``date`` in days, a ``label`` of a year and a number, or a ``number``."""

    kind: str
    number: float
    year: float = 0


def times(column: pd.Series, order: str | None) -> Times:
    """Read a column of periods.

    Args:
        order: ``dmy``, ``mdy`` or ``ymd``, for dates that are all digits.
    """
    places, values = distinct(column)
    values = _typed(values)
    if pd.api.types.is_datetime64_any_dtype(values):
        found = without_years(days_of(values), dated=True)
    elif pd.api.types.is_integer_dtype(values) and values.min() < 100_000:
        found = without_years(values.to_numpy(float, na_value=np.nan), dated=False)
    else:
        texts = [unicodedata.normalize("NFKC", tidy(value)).lower() for value in values]
        found = _on_one_scale(texts, order or _order(texts))
    return Times(found.numbers[places], found.dated, found.parts[places])


def without_years(numbers: Floats, dated: bool) -> Times:
    """Return the times of numbers that need no year beside them."""
    return Times(numbers, dated, np.column_stack([np.zeros(len(numbers)), numbers]))


def holds_dates(column: pd.Series) -> bool:
    """Whether most of a column's first cells are dates."""
    texts = [text.lower() for cell in column.dropna().head(50) if (text := tidy(cell))]
    return bool(texts) and any(_on_one_scale(texts, order).dated for order in _ORDERS)


def from_parts(year: Floats, month: Floats, day: Floats | int) -> Floats:
    """Put dates together, as days since 1970."""
    parts = pd.DataFrame({"year": year, "month": month, "day": day})
    return days_of(pd.to_datetime(parts, errors="coerce"))


def as_dates(days: Floats) -> pd.DatetimeIndex:
    """Turn days since 1970 into dates."""
    return pd.to_datetime(np.round(days * 86400), unit="s", errors="coerce")


def days_of(dates: pd.Series | pd.DatetimeIndex) -> Floats:
    """Turn dates into days since 1970, in their own time zone."""
    local = pd.DatetimeIndex(dates).tz_localize(None)
    return local.to_numpy("datetime64[us]").astype("timedelta64[us]") / _DAY


def _typed(values: pd.Series) -> pd.Series:
    """Convert the commonest spellings, which then need no loop over the cells."""
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.start_time
    if isinstance(values.dtype, pd.StringDtype):
        if values.str.fullmatch(_ISO_DATE, na=False).all():
            return pd.to_datetime(values, format="ISO8601", errors="coerce")
        if values.str.fullmatch("[0-9]{1,9}", na=False).all():
            return values.astype(int)
    return values


def _order(texts: list[str]) -> str:
    """Work out where the day, month and year stand, or ask the user."""
    ambiguous = [text for text in texts if re.match(r"\D*\d\d?[-./ ]+\d\d?[-./ ]+\d\d", text)]
    if not ambiguous:
        return "dmy"
    readings = {order: _on_one_scale(texts, order).numbers for order in _ORDERS}
    read = {order: np.isfinite(numbers) for order, numbers in readings.items()}
    best = max(read, key=lambda order: read[order].sum())
    if not read[best].any():
        return best
    if best != "ymd":
        swapped = "mdy" if best == "dmy" else "dmy"
        only_swapped = read[swapped] & ~read[best]
        only_best = read[best] & ~read[swapped]
        if only_swapped.any():
            raise InputError(
                f"dates: {texts[only_swapped.argmax()]!r} and {texts[only_best.argmax()]!r} put "
                "the day and the month in different orders. Write all dates one way"
            )

    # Days taken for years or months scatter the periods far more widely than the right reading.
    complete = [order for order in _ORDERS if read[order].sum() == read[best].sum()]
    spans = {order: np.ptp(readings[order][read[best]]) for order in complete}
    likely = [order for order in spans if spans[order] <= 3 * min(spans.values())]
    first, *others = sorted(likely, key=spans.__getitem__)
    for other in others:
        if not np.array_equal(np.argsort(readings[first]), np.argsort(readings[other])):
            raise InputError(
                f"dates: {ambiguous[0]!r} can be read in two ways, which put the periods in "
                "different orders. Say where the day, month and year stand: "
                f"--dates {first} or --dates {other}"
            )
    return first


def _on_one_scale(texts: list[str], order: str) -> Times:
    """Turn the cells of the commonest kind into numbers, and the others into NaN."""
    readings = [_read(text, order) for text in texts]
    kinds = Counter(reading.kind for reading in readings if reading)
    kind = max(kinds, key=kinds.__getitem__, default=None)
    parts = np.full((len(texts), 2), np.nan)
    for at, reading in enumerate(readings):
        if reading and reading.kind == kind:
            parts[at] = reading.year, reading.number
    year, number = parts.T
    most = np.nanmax(number, initial=1)
    if kind == "label" and most == 12 and "w" not in "".join(texts):  # months, such as 2024-03
        return Times(from_parts(year, number, 1), True, parts)
    return Times(year * most + number, kind == "date", parts)


def _read(text: str, order: str) -> _Reading | None:
    if re.fullmatch(r"(19|20)\d\d[0-5]\d", text):  # 202405
        return _Reading("label", int(text[4:]), year=int(text[:4]))
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text):  # 20240531
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    is_month_and_year = re.fullmatch(r"\d\d?\.\d{4}|\d{4}\.\d\d", text)
    if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", text) and not is_month_and_year:
        return _Reading("number", float(text))

    text, fraction = _without_clock(text)
    digits = re.findall(r"\d+", text)
    month = _named_month(text)
    if month is not None and len(digits) <= 2:
        return _with_named_month(text, digits, month, order, fraction)
    if len(digits) in (3, 6):  # a date, or a range that starts at one
        if re.search(r"\d-?w\d", text):  # 2024-W05-1
            return _Reading("label", int(digits[1]), year=_year(digits[0]))
        part = dict(zip("ymd" if len(digits[0]) == 4 else order, digits, strict=False))
        if len(part["d"]) > 2:
            return None
        return _date(part["y"], int(part["m"]), int(part["d"]), fraction)
    if len(digits) == 2:
        return _label(text, *digits)
    if len(digits) == 1 and len(digits[0]) < 16:
        return _Reading("number", int(digits[0]))
    return None


def _without_clock(text: str) -> tuple[str, float]:
    """Take the time of day out of a text, and return it as a fraction of the day."""
    clock = _CLOCK.search(text)
    if clock is None:
        return text, 0.0
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
    hours = hour + int(clock["minute"]) / 60 + int(clock["second"] or 0) / 3600
    return f"{text[: clock.start()]} {text[clock.end() :]}", hours / 24


def _named_month(text: str) -> int | None:
    """Return the last month that a text names. A weekday, which may look like one, comes first."""
    for word in reversed(re.findall(r"[^\W\d_]{3,}", text)):
        for month, beginning in enumerate(_MONTHS, 1):
            if re.match(beginning, key(word)):
                return month
    return None


def _with_named_month(
    text: str, digits: list[str], month: int, order: str, fraction: float
) -> _Reading | None:
    """Read ``March``, ``Mar-24`` or ``3 March 2024``."""
    if not digits:
        return _Reading("number", month)
    if len(digits) == 1:
        is_year = len(digits[0]) >= 4 or re.search(r"[^\W\d]\.?[-'/ ]+\d\d$", text)
        return _Reading("label", month, year=_year(digits[0])) if is_year else None
    if len(digits[0]) == 4 or order == "ymd":
        year, day = digits
    else:
        day, year = digits
    return _date(year, month, int(day), fraction)


def _label(text: str, first: str, second: str) -> _Reading | None:
    """Read two numbers. The year has four digits, or else is the one that no W, Q or P marks."""
    if (len(first) == 4) != (len(second) == 4):
        year_is_first = len(first) == 4
    elif marked := re.search(r"(?:[wqpm]|wk|week)\s*\d", text):
        year_is_first = bool(re.search(r"\d", text[: marked.start()]))
    else:
        return None
    if year_is_first:
        return _Reading("label", int(second), year=_year(first))
    return _Reading("label", int(first), year=_year(second))


def _year(digits: str) -> int:
    """Read a year. One of two digits lies between 1969 and 2068."""
    if len(digits) > 2:
        return int(digits)
    return 1969 + (int(digits) - 69) % 100


def _date(year: str, month: int, day: int, fraction: float) -> _Reading | None:
    try:
        date = datetime.date(_year(year), month, day)
    except (ValueError, OverflowError):
        return None
    return _Reading("date", date.toordinal() - _EPOCH + fraction)
