"""What a page is made of. All of its text is plain text: each output format escapes it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from ..support.arrays import Floats
from ..support.text import listed

if TYPE_CHECKING:
    import matplotlib.figure

UNDEFINED = "n/a"
#: A part of a study's summary.
Entry = Mapping[str, Any]


class Marked(str):
    """A cell that is shown in bold. The table's note should say what that means."""


@dataclass(frozen=True)
class Table:
    """Rows of formatted cells.

    Attributes:
        name: The stem of its files in ``tables/``.
        text_columns: How many leading columns are labels; the rest are aligned as numbers.
        terminal: Whether it is a headline table, which the command and a notebook show too.
        groups: Headings that share the columns after the labels equally, as ``T = 2,000`` does
            over two of them.
    """

    name: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: int = 1
    terminal: bool = False
    groups: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        name: str,
        caption: str,
        rows: Sequence[Mapping[str, str]],
        note: str = "",
        **options: Any,
    ) -> "Table":
        """A table from rows that each map the headings to their cells."""
        columns = list(rows[0]) if rows else []
        cells = [list(row.values()) for row in rows]
        return cls(name, caption, columns, cells, note, **options)

    @property
    def span(self) -> int:
        """How many columns each of the ``groups`` covers."""
        return (len(self.columns) - self.text_columns) // len(self.groups)

    @property
    def full_columns(self) -> list[str]:
        """The columns' headings, each with its group's in front."""
        fronts = [""] * self.text_columns
        for group in self.groups:
            fronts += [f"{group}: "] * self.span
        return [
            front + heading for front, heading in zip_longest(fronts, self.columns, fillvalue="")
        ]


@dataclass(frozen=True)
class Figure:
    """A plot, drawn only when it is needed.

    Attributes:
        name: The stem of its files in ``figures/``.
        draw: Fills an empty Matplotlib figure.
        size: In inches. Up to about 6 wide stays legible on a phone, and two such sit abreast.
    """

    name: str
    caption: str
    draw: Callable[["matplotlib.figure.Figure"], None]
    size: tuple[float, float] = (5.6, 3.9)


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, tables and figures. A caption that repeats it is not shown."""

    heading: str
    blocks: Sequence[str | Table | Figure]


@dataclass(frozen=True)
class Page:
    """A report.

    In print it is its title, warnings, ``lead`` paragraphs and headline tables. A notebook adds its
    first figure.
    """

    title: str
    lead: Sequence[str]
    sections: Sequence[Section]
    warnings: Sequence[str] = ()
    #: How the results came about. A command says this on standard error, as it does the warnings.
    notes: Sequence[str] = ()

    @property
    def tables(self) -> list[Table]:
        """Every table, in order."""
        return [block for block in self._blocks() if isinstance(block, Table)]

    @property
    def figures(self) -> list[Figure]:
        """Every figure, in order."""
        return [block for block in self._blocks() if isinstance(block, Figure)]

    def _blocks(self) -> list[str | Table | Figure]:
        return [block for section in self.sections for block in section.blocks]


def number(value: float | None, spec: str = ".4g") -> str:
    """A number in a format, or the mark for one that is undefined."""
    return UNDEFINED if value is None else format(value, spec)


def null_note(headings: Mapping[str, str], reasons: Mapping[str, str]) -> str:
    """Say why a table's columns have undefined values. Both arguments are keyed by metric."""
    columns: dict[str, list[str]] = {}
    for metric, heading in headings.items():
        if metric in reasons:
            columns.setdefault(reasons[metric], []).append(heading)
    sentences = []
    for reason, names in columns.items():
        verb = "are" if len(names) > 1 else "is"
        sentences.append(f"{listed(names)} {verb} {UNDEFINED} where {reason}.")
    return " ".join(sentences)


def bounds(entries: Iterable[Entry]) -> Floats:
    """Several estimates' means and their intervals' ends, ``[3, estimates]``. NaN marks a null."""
    return np.array([[entry["mean"], *entry["ci95"]] for entry in entries], float).T


def estimate(entry: Entry, spec: str = ".4g", *, symmetric: bool = False) -> str:
    """``{"mean": x, "ci95": [low, high]}`` as text: the mean ± half of its interval.

    Both are rounded at the half-width's second significant digit, as in ``12.50 ± 0.25`` or
    ``123,400 ± 2,300``. An interval that is not centred on its mean, as when a limit cuts it short,
    is written by its ends, as in ``0.980 (0.910 to 1.000)``.

    Args:
        spec: A format of type ``f``, ``%`` or ``g``. Its precision is the most that is shown,
            except that up to two more digits are added to show a small half-width. An even smaller
            half-width is left out.
        symmetric: Write ± in any case. This is for intervals that are nearly centred and have no
            limits, in a table that lacks room.
    """
    if entry["mean"] is None:
        return UNDEFINED
    flags, _, precision = spec[:-1].partition(".")
    sign = "+" if "+" in flags else ""
    scale, unit = (100, "%") if spec.endswith("%") else (1, "")
    mean = scale * entry["mean"]
    low, high = entry["ci95"]
    half = 0.0 if low is None else scale * (high - low) / 2

    size = _magnitude(max(abs(mean), half))
    decimals = int(precision)
    if spec.endswith("g"):
        decimals -= size + 1
    first_of_half = -_magnitude(float(f"{half:.2g}"))  # the decimal place of its first digit
    shows_interval = half > 0 and first_of_half <= decimals + 2
    if shows_interval:
        decimals = min(max(decimals, first_of_half), first_of_half + 1)

    def written(value: float, sign: str = "") -> str:
        value = round(value, decimals)
        if value and spec.endswith("g") and not -5 < size < 10:
            return f"{value:{sign}.{max(decimals + _magnitude(value), 0)}e}"
        return f"{value:{sign}z,.{max(decimals, 0)}f}{unit}"

    text = written(mean, sign)
    if not shows_interval:
        return text
    is_centred = abs(scale * (low + high) / 2 - mean) < 10.0**-decimals / 2
    if symmetric or is_centred:
        return f"{text} ± {written(half)}"
    return f"{text} ({written(scale * low, sign)} to {written(scale * high, sign)})"


def _magnitude(value: float) -> int:
    """The power of ten of a number's first digit."""
    return math.floor(math.log10(abs(value))) if value else 0
