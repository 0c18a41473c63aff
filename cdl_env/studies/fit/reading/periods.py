"""Putting a log's periods in order: dates in any spelling, week numbers, and labels such as 2024-W05."""

import datetime
import re
import unicodedata
from collections import Counter

import numpy as np
import pandas as pd

from ....errors import InputError
from ....support.arrays import Bools, Floats
from ..wording import count
from .cells import distinct, tidy
from .headers import key

# How the months' names begin in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_CLOCK = re.compile(
    r"[t\s]*(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*([ap]m)?\s*(?:z|utc|gmt|[-+]\d\d:?\d\d)?"
)
_ORDERS = ("dmy", "mdy", "ymd")
_UNITS = {
    "year": 365,
    "month": 30.4,
    "week": 7,
    "day": 1,
    "hour": 1 / 24,
    "minute": 1 / 1440,
    "second": 1 / 86400,
}
_DAY = np.timedelta64(1, "D")
_EPOCH = datetime.date(1970, 1, 1).toordinal()

#: What a cell says: a ``date`` in days, a ``label`` with its year and its number in that year, or a ``number``.
_Reading = tuple[str, float, float]


def times(column: pd.Series, order: str | None) -> tuple[Floats, bool]:
    """Give each cell a number that rises with time, or NaN if it is no period, and say whether those are dates.

    A date's number is its days since 1970, in local time.

    Args:
        order: ``dmy``, ``mdy`` or ``ymd``, for dates that are all digits.
    """
    places, values = distinct(column)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    if isinstance(
        values.dtype, pd.StringDtype
    ):  # the two commonest spellings, without a loop over the cells
        if values.str.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}([T ][0-9:.]+)?", na=False).all():
            values = pd.to_datetime(values, format="ISO8601", errors="coerce")
        elif values.str.fullmatch("[0-9]{1,9}", na=False).all():
            values = values.astype(int)
    if pd.api.types.is_datetime64_any_dtype(values):
        return _days(values)[places], True
    if pd.api.types.is_integer_dtype(values) and values.min() < 100_000:
        return values.to_numpy(float, na_value=np.nan)[places], False
    texts = [unicodedata.normalize("NFKC", tidy(value)).lower() for value in values]
    found, dated = _on_one_scale(texts, order or _order(texts))
    return found[places], dated


def holds_dates(column: pd.Series) -> bool:
    """Whether most of a column's first cells are dates."""
    texts = [text.lower() for cell in column.dropna().head(50) if (text := tidy(cell))]
    return any(_on_one_scale(texts, order)[1] for order in _ORDERS) if texts else False


def from_parts(year: Floats, month: Floats, day: Floats | int) -> Floats:
    """Put dates together, as days since 1970."""
    return _days(
        pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
    )


def as_dates(days: Floats) -> pd.DatetimeIndex:
    """Turn days since 1970 into dates."""
    return pd.to_datetime(np.round(days * 86400), unit="s", errors="coerce")


def _days(dates: pd.Series | pd.DatetimeIndex) -> Floats:
    return (
        pd.DatetimeIndex(dates)
        .tz_localize(None)
        .to_numpy("datetime64[us]")
        .astype("timedelta64[us]")
        / _DAY
    )


def period_starts(days: Floats, per: str) -> tuple[Floats, Bools]:
    """Return the start of each time's day, week or month, and whether the log covers that period only in part.

    The first period is partial if its first record comes later than in nine of ten other periods, and the last
    likewise. A shop that never opens on Sundays therefore keeps a last week that ends on Saturday.
    """
    periods = as_dates(days).to_period(per[0].upper())
    start, end, seen = (
        _days(periods.start_time),
        _days(periods.end_time),
        days if per == "day" else np.floor(days),
    )
    idle = pd.DataFrame({"before": seen - start, "after": end - seen}).groupby(start).min()
    unusual = idle > idle.iloc[1:-1].quantile(0.9, interpolation="higher") + 2 / 24
    ends = pd.concat([unusual["before"].head(1), unusual["after"].tail(1)])
    return start, np.isin(start, ends.index[ends])


def missing(moments: Floats) -> int:
    """Count the periods that would fit in the gaps between these sorted times."""
    gaps = np.diff(moments)
    return int(np.maximum(np.round(gaps / np.quantile(gaps, 0.5, method="lower")) - 1, 0).sum())


def period_length(days: Floats) -> str:
    """Describe the usual gap between these sorted dates, as ``1 week`` or ``3 days``."""
    gap = np.quantile(np.diff(days), 0.5, method="lower")
    unit = next(
        (unit for unit, size in _UNITS.items() if abs(round(gap / size) * size - gap) < 0.03 * gap),
        "second",
    )
    return count(max(round(gap / _UNITS[unit]), 1), unit)


def calendar(moments: Floats, dated: bool) -> dict[str, Floats]:
    """Build the regressors of each effect of time that these periods allow, ``[periods, columns]``."""
    daily = (
        np.median(np.diff(moments)) < 7
    )  # the weekday on which a longer period starts means nothing
    parts = (
        {"weekday": as_dates(moments).day_of_week * daily, "month": as_dates(moments).month}
        if dated
        else {}
    )
    effects = {
        name: pd.get_dummies(part, drop_first=True).to_numpy(float) for name, part in parts.items()
    }
    return {"trend": (moments - moments.mean())[:, None] / moments.std()} | effects


def _order(texts: list[str]) -> str:
    """Work out where the day, month and year stand, or ask the user."""
    if not (
        ambiguous := [text for text in texts if re.match(r"\D*\d\d?[-./ ]+\d\d?[-./ ]+\d\d", text)]
    ):
        return "dmy"
    readings = {name: _on_one_scale(texts, name)[0] for name in _ORDERS}
    read = {name: np.isfinite(found) for name, found in readings.items()}
    best = max(read, key=lambda name: read[name].sum())
    if not read[best].any():
        return best
    if best != "ymd" and (clash := read["mdy" if best == "dmy" else "dmy"] & ~read[best]).any():
        other = texts[int(np.argmax(read[best] & ~(read["dmy"] & read["mdy"])))]
        raise InputError(
            f"dates: {texts[int(np.argmax(clash))]!r} and {other!r} put the day and the month in different orders. "
            "Write all dates one way"
        )
    spans = {
        name: np.ptp(readings[name][read[best]])
        for name in _ORDERS
        if read[name].sum() == read[best].sum()
    }
    # Days taken for years or months scatter the periods far more widely than the right reading does.
    first, *others = sorted(
        (name for name in spans if spans[name] <= 3 * min(spans.values())), key=spans.__getitem__
    )
    for name in others:
        if not np.array_equal(np.argsort(readings[first]), np.argsort(readings[name])):
            raise InputError(
                f"dates: {ambiguous[0]!r} can be read in two ways, which put the periods in different orders. Say "
                f"where the day, month and year stand: --dates {first} or --dates {name}"
            )
    return first


def _on_one_scale(texts: list[str], order: str) -> tuple[Floats, bool]:
    """Turn the cells of the commonest kind into numbers and the others into NaN, and say whether they are dates."""
    readings = [_read(text, order) for text in texts]
    kinds = Counter(reading[0] for reading in readings if reading)
    kind = max(kinds, key=kinds.__getitem__, default=None)
    parts = np.array(
        [
            reading[1:] if reading and reading[0] == kind else (np.nan, np.nan)
            for reading in readings
        ]
    )
    most = np.nanmax(parts[:, 1], initial=1)
    if kind == "label" and most == 12 and "w" not in "".join(texts):  # months, such as 2024-03
        return from_parts(parts[:, 0], parts[:, 1], 1), True
    return parts[:, 0] * most + parts[:, 1], kind == "date"


def _read(text: str, order: str) -> _Reading | None:
    if re.fullmatch(r"(19|20)\d\d[0-5]\d", text):
        return "label", int(text[:4]), int(text[4:])
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", text) and not re.fullmatch(
        r"\d\d?\.\d{4}|\d{4}\.\d\d", text
    ):
        return "number", 0, float(text)
    fraction = 0.0
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        fraction = (hour + int(clock[2]) / 60 + int(clock[3] or 0) / 3600) / 24
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    digits = re.findall(r"\d+", text)
    names = [key(word) for word in re.findall(r"[^\W\d_]{3,}", text)]
    month = next(
        (
            at
            for word in names[::-1]
            for at, start in enumerate(_MONTHS, 1)
            if re.match(start, word)
        ),
        None,
    )
    if month is not None and len(digits) == 2:
        day, year = digits[::-1] if len(digits[0]) == 4 or order == "ymd" else digits
        return _date(year, month, int(day), fraction)
    if month is not None and len(digits) < 2:
        if digits and len(digits[0]) < 4 and not re.search(r"[^\W\d]\.?[-'/ ]+\d\d$", text):
            return None  # a day of no year
        return ("label", _year(digits[0]), month) if digits else ("number", 0, month)
    if len(digits) in (3, 6):  # a date, or a range that starts at one
        part = dict(zip("ymd" if len(digits[0]) == 4 else order, digits, strict=False))
        if re.search(r"\d-?w\d", text):
            return "label", _year(digits[0]), int(digits[1])
        return (
            _date(part["y"], int(part["m"]), int(part["d"]), fraction)
            if len(part["d"]) < 3
            else None
        )
    if len(digits) == 2 and (year := _year_among(digits, text)) is not None:
        return "label", _year(digits[year]), int(digits[1 - year])
    return ("number", 0, int(digits[0])) if len(digits) == 1 and len(digits[0]) < 16 else None


def _year_among(digits: list[str], text: str) -> int | None:
    """Find which of two numbers is the year: the one with four digits, or else the one that no W, Q or P marks."""
    if (len(digits[0]) == 4) != (len(digits[1]) == 4):
        return int(len(digits[1]) == 4)
    marked = re.search(r"(?:[wqpm]|wk|week)\s*\d", text)
    return None if marked is None else int(not re.search(r"\d", text[: marked.start()]))


def _year(digits: str) -> int:
    return int(digits) if len(digits) > 2 else 1969 + (int(digits) - 69) % 100


def _date(year: str, month: int, day: int, fraction: float) -> _Reading | None:
    try:
        return "date", 0, datetime.date(_year(year), month, day).toordinal() - _EPOCH + fraction
    except (ValueError, OverflowError):
        return None
