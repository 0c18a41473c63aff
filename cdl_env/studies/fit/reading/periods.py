"""A log's periods: joining the columns that give them, and their length, gaps and calendar."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ....support.arrays import Bools, Floats, Ints
from ..wording import count
from .dates import Times, as_dates, days_of, from_parts, times
from .headers import UNITS, calendar_unit, words

#: The length of each unit in days.
_LENGTHS = {
    "year": 365,
    "month": 30.4,
    "week": 7,
    "day": 1,
    "hour": 1 / 24,
    "minute": 1 / 1440,
    "second": 1 / 86400,
}


def joined(columns: dict[str, Times]) -> tuple[Times, list[str]]:
    """Join columns such as a year and a week. Also return their names, the longest unit first.

    Headers that name no unit keep the order in which they were given, after any column of years.
    """
    names = list(columns)
    units = {name: calendar_unit(name) for name in names}
    if all(units.values()):
        names.sort(key=lambda name: UNITS.index(units[name]))
    else:
        names.sort(key=lambda name: not (columns[name].dated or _are_years(columns[name])))
    parts = np.hstack([columns[name].parts for name in names])

    days = _as_days({units[name]: columns[name].numbers for name in names})
    if days is not None:
        return Times(days, True, parts), names
    numbers = columns[names[0]].numbers
    for name in names[1:]:
        finer = columns[name].numbers
        cycle = np.nanmax(finer, initial=1) - np.nanmin(finer, initial=1) + 1
        numbers = numbers * cycle + finer
    return Times(numbers, False, parts), names


def _as_days(by_unit: dict[str | None, Floats]) -> Floats | None:
    """Return the dates that a year, a month and perhaps a day give, if the columns are those."""
    if not {"year", "month"} <= by_unit.keys() <= {"year", "quarter", "month", "day"}:
        return None
    day = by_unit.get("day", 1)
    if np.nanmax(by_unit["month"], initial=0) > 12 or np.nanmax(day, initial=0) > 31:
        return None
    days = from_parts(by_unit["year"], by_unit["month"], day)
    return days if np.isfinite(days).any() else None


def _are_years(column: Times) -> bool:
    known = column.numbers[np.isfinite(column.numbers)]
    return bool(known.size and ((known >= 1900) & (known <= 2100) & (known % 1 == 0)).all())


def within_years(
    cells: pd.DataFrame, name: str, period: Times, unused: Sequence[str], series: Ints
) -> tuple[Times, list[str]]:
    """Join a column of periods to the log's years, if it is numbered within them.

    Args:
        name, period: That column, and how it was read.
        unused: The columns that may hold the years and the months.
        series: A number for each row's store and product.

    Returns:
        The times, and the columns that they needed, the longest unit first.
    """
    unit = calendar_unit(name)
    if period.dated or unit == "year":
        return period, [name]
    columns = _longer_unit(cells, unused, "year", series)
    if not columns:
        return period, [name]
    (year,) = columns.values()
    # A row of totals may hold the sum of the weeks.
    numbers = pd.Series(np.where(period.numbers <= 366, period.numbers, np.nan))
    if unit == "day" and numbers.max() <= 31:
        columns |= _longer_unit(cells, unused, "month", series)
    together, names = joined(columns | {name: period._replace(numbers=numbers.to_numpy())})

    ends = numbers.groupby(year.numbers).agg(["min", "max"])
    starts_again = (ends["min"] <= ends["max"].shift()).any()
    if together.dated or len(names) > 2 or starts_again:
        return together, names
    return period._replace(parts=together.parts), [name]


def _longer_unit(
    cells: pd.DataFrame, unused: Sequence[str], unit: str, series: Ints
) -> dict[str, Times]:
    """Find and read the column of years or months, if there is one.

    A header of several words, such as ``order_year``, may also be ``launch_year`` or
    ``last_year_sales``, so its values must be those of a calendar.
    """
    names = [name for name in unused if calendar_unit(name) == unit]
    for name in sorted(names, key=lambda name: len(words(name))):
        column = times(cells[name], "ymd")
        if column.dated or np.isnan(column.numbers).all():
            continue
        if len(words(name)) == 1:
            return {name: column}
        values = pd.Series(column.numbers)
        in_range = _are_years(column) if unit == "year" else values.max() <= 12
        describes_series = values.nunique() > 1 and values.groupby(series).nunique().max() == 1
        if in_range and not describes_series:
            return {name: column}
    return {}


def period_starts(days: Floats, per: str) -> tuple[Floats, Bools]:
    """Return the start of each time's day, week or month, and whether the log has only part of it.

    The first period is partial if its first record comes later than in nine of ten other periods,
    and the last likewise. A shop that never opens on Sundays therefore keeps a last week that ends
    on Saturday.
    """
    periods = as_dates(days).to_period(per[0].upper())
    start = days_of(periods.start_time)
    end = days_of(periods.end_time)
    seen = days if per == "day" else np.floor(days)
    idle = pd.DataFrame({"before": seen - start, "after": end - seen}).groupby(start).min()
    usual = idle.iloc[1:-1].quantile(0.9, interpolation="higher")
    unusual = idle > usual + 2 * _LENGTHS["hour"]
    ends = pd.concat([unusual["before"].head(1), unusual["after"].tail(1)])
    return start, np.isin(start, ends.index[ends])


def usual_gap(moments: Floats) -> float:
    """Return the usual distance between these sorted times."""
    return float(np.quantile(np.diff(moments), 0.5, method="lower"))


def missing(moments: Floats) -> int:
    """Count the periods that would fit in the gaps between these sorted times."""
    steps = np.round(np.diff(moments) / usual_gap(moments))
    return int(np.maximum(steps - 1, 0).sum())


def period_length(days: Floats) -> str:
    """Describe the usual gap between these sorted dates, as ``1 week`` or ``3 days``."""
    gap = usual_gap(days)
    for unit, length in _LENGTHS.items():
        multiple = round(gap / length)
        if abs(multiple * length - gap) < 0.03 * gap:
            return count(multiple, unit)
    return count(max(round(gap / _LENGTHS["second"]), 1), "second")


def calendar(moments: Floats, dated: bool) -> dict[str, Floats]:
    """Build the regressors of each effect of time that is possible, ``[periods, columns]``."""
    effects = {"trend": (moments - moments.mean())[:, None] / moments.std()}
    if dated:
        dates = as_dates(moments)
        # The weekday on which a week or a month starts means nothing.
        daily = np.median(np.diff(moments)) < 7
        effects["weekday"] = _indicators(dates.day_of_week if daily else np.zeros(len(dates)))
        effects["month"] = _indicators(dates.month)
    return effects


def _indicators(levels: Floats) -> Floats:
    return pd.get_dummies(levels, drop_first=True).to_numpy(float)
