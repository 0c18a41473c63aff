"""A study's results.

Each study builds one page, from which the terminal, notebook and file output are made.
"""

from collections import UserDict
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ..errors import InputError
from ..harness.results import Stored
from ..harness.statistics import Estimate
from ..harness.workers import Workers, available_workers
from .latex import latex
from .page import Entry, Page
from .transcript import with_transcript

if TYPE_CHECKING:
    import matplotlib.figure

_SECONDS_PER_FIGURE = 0.4


class Results(Stored):
    """What a study found: its ``kind``, ``settings``, ``summary``, ``tables`` and ``versions``.

    It prints as its headline tables, and shows as HTML in a notebook. ``figures`` and ``latex``
    hold its report's plots and tables. Each key of ``summary`` is an attribute too.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.run("linear", markets=5, periods=50)
        >>> result.kind, result.periods, result.noise.sd
        ('run', 50, 0.16)
        >>> result.tables["markets"].num_rows
        10
    """

    @classmethod
    def of(cls, results: Stored) -> Self:
        """The same results, as this subclass."""
        return cls(**{field.name: getattr(results, field.name) for field in fields(Stored)})

    @property
    def figures(self) -> Mapping[str, "matplotlib.figure.Figure"]:
        """The report's plots by name. Each look-up draws a new Matplotlib figure to keep."""
        from .canvas import drawn

        return _ByName({figure.name: partial(drawn, figure) for figure in build_page(self).figures})

    @property
    def latex(self) -> Mapping[str, str]:
        """The report's tables by name, as LaTeX for the packages booktabs and graphicx."""
        return _ByName({table.name: partial(latex, table) for table in build_page(self).tables})

    def __getattr__(self, name: str) -> Any:
        summary = self.__dict__.get("summary", {})  # an object that is being copied has none yet
        return _attribute(summary, name, type(self).__name__)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.summary})

    def __repr__(self) -> str:
        from .terminal import text

        return super().__repr__() if type(self) is Results else text(build_page(self))

    def _repr_html_(self) -> str | None:
        from .html import fragment

        return None if type(self) is Results else fragment(build_page(self))

    def _page(self) -> Page:
        """The report. Each study's subclass builds its own."""
        raise InputError(
            f"this cdl-env has no report for a study of kind {self.kind!r}. Upgrade cdl-env"
        )


class _Keys(dict[str, Any]):
    """A part of a summary, whose keys can also be read as attributes."""

    def __getattr__(self, name: str) -> Any:
        return _attribute(self, name, "this part of the summary")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]


def _attribute(entry: Entry, name: str, owner: str) -> Any:
    """The value of a key that is read as an attribute."""
    if name not in entry:
        raise AttributeError(f"{owner} has no attribute {name!r}. Its keys are {', '.join(entry)}")
    return _with_attributes(entry[name])


def _with_attributes(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_attributes(item) for item in value]
    return _Keys(value) if isinstance(value, dict) else value


class _ByName(UserDict[str, Any]):
    """A mapping that stores a function for each figure or table, and calls it at each look-up."""

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(f"there is none named {name!r}. Choose among {', '.join(self)}")
        return self.data[name]()

    def __repr__(self) -> str:
        return f"<by name: {', '.join(self)}>"


def record(kind: Any, entry: Entry) -> Any:
    """Read a part of a summary into a dataclass. Fields that it lacks keep their defaults."""
    values = {}
    for field in fields(kind):
        if field.name in entry:
            value = entry[field.name]
            is_estimate = field.type in (Estimate, Estimate | None) and value is not None
            values[field.name] = Estimate.from_dict(value) if is_estimate else value
    return kind(**values)


def build_page(results: Results) -> Page:
    """The page for any study's results, with all their warnings, and a note on any reused work."""
    page = with_transcript(results._page(), results)
    warnings = list(dict.fromkeys([*results.warnings, *page.warnings]))
    notes = [results.reused["note"]] if results.reused else []
    return replace(page, warnings=warnings, notes=notes)


def write_report(results: Results, folder: Path) -> Path:
    """Write ``report.html``, with its figures and tables beside it, and return its path."""
    from .html import write_page

    page = build_page(results)
    return write_page(page, results.versions, folder, _images(results, len(page.figures)))


def _images(results: Results, figures: int) -> dict[str, dict[str, bytes]]:
    """Every figure in every format. If there are many, the study's workers share them."""
    import matplotlib

    settings = {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"}
    workers = available_workers.get() or Workers(count=1, scheduler=None)
    draw = partial(_rendered, results, settings)
    parts = workers.share(draw, figures, seconds=figures * _SECONDS_PER_FIGURE)
    return {name: formats for part in parts for name, formats in part.items()}


def _rendered(results: Results, settings: Any, positions: range) -> dict[str, dict[str, bytes]]:
    """Some of the figures, under the user's Matplotlib settings, which a worker would lack."""
    import matplotlib

    from .canvas import render

    figures = build_page(results).figures
    with matplotlib.rc_context(settings):
        return {figures[position].name: render(figures[position]) for position in positions}
