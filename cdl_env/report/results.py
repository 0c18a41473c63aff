"""A study's results. Each study builds one page, from which the terminal, notebook and file output are made."""

from collections import UserDict
from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ..errors import InputError
from ..harness.results import Stored
from ..harness.statistics import Estimate
from .latex import latex
from .page import Entry, Page
from .transcript import with_transcript

if TYPE_CHECKING:
    import matplotlib.figure


class Results(Stored):
    """What a study found: its ``kind``, ``settings``, ``summary``, ``tables`` and ``versions``.

    It prints as its headline tables, and shows as HTML in a notebook. ``figures`` and ``latex`` hold its report's
    plots and tables.
    """

    @classmethod
    def of(cls, results: Stored) -> Self:
        """The same results, as this subclass."""
        return cls(
            results.kind,
            results.settings,
            results.summary,
            results.tables,
            results.versions,
            results.reused,
        )

    @property
    def figures(self) -> Mapping[str, "matplotlib.figure.Figure"]:
        """The report's plots by name. Each look-up draws a new Matplotlib figure, which is yours to change or save."""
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
    """A mapping that stores a function for each figure or table, and calls it when that one is looked up."""

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(f"there is none named {name!r}. Choose among {', '.join(self)}")
        return self.data[name]()

    def __repr__(self) -> str:
        return f"<by name: {', '.join(self)}>"


def record(kind: Any, entry: Entry) -> Any:
    """Read a part of a summary into a dataclass. Fields that it lacks keep their defaults."""
    estimates = {
        field.name: field.type in (Estimate, Estimate | None)
        for field in fields(kind)
        if field.name in entry
    }
    return kind(
        **{
            key: Estimate.from_dict(entry[key]) if estimates[key] else entry[key]
            for key in estimates
        }
    )


def build_page(results: Results) -> Page:
    """The page for any study's results, with all of their warnings, and a note if stored work was reused."""
    page, notes = (
        with_transcript(results._page(), results),
        [results.reused["note"]] if results.reused else [],
    )
    return replace(
        page, notes=notes, warnings=list(dict.fromkeys([*results.warnings, *page.warnings]))
    )


def write_report(results: Results, folder: Path) -> Path:
    """Write ``report.html``, with each figure as PDF, SVG and PNG, and each table as CSV and LaTeX."""
    from .html import write_page

    return write_page(build_page(results), results.versions, folder)
