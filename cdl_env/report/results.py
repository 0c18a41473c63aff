"""Results that can show themselves."""

from pathlib import Path
from typing import Self

from ..errors import InputError
from ..harness.results import Stored
from .page import Page


class Results(Stored):
    """What a study found: its ``kind``, ``settings``, ``summary``, ``tables`` and ``versions``."""

    @classmethod
    def of(cls, results: Stored) -> Self:
        """The same results, as this subclass."""
        return cls(results.kind, results.settings, results.summary, results.tables, results.versions)

    def _page(self) -> Page:
        """The report. Each study's subclass builds its own."""
        raise InputError(f"this cdl-env has no report for a study of kind {self.kind!r}. Upgrade cdl-env")


def build_page(results: Results) -> Page:
    """The page for any study's results."""
    return results._page()


def write_report(results: Results, folder: Path) -> Path:
    """Write ``report.html``, with each figure as SVG and PNG and each table as CSV and LaTeX."""
    from .files import write_page

    return write_page(build_page(results), results.versions, folder)
