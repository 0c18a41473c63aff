"""Starting a study."""

import inspect
import re
import textwrap
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

from ..errors import MarketWarning
from ..harness.execution import Execution as Execution
from ..harness.execution import Folder as Folder
from ..harness.results import Stored
from ..harness.study import Study
from ..report.results import Results, build_page, write_report
from ..support.docstrings import described_arguments
from .stored import load_results, typed

_Found = TypeVar("_Found", bound=Results)
_SHARED = inspect.signature(Execution).parameters
_FORMATS = {"figures": ("svg", "png", "pdf"), "tables": ("csv", "tex")}


def study_function(
    options: Sequence[str] = tuple(_SHARED),
) -> Callable[[Callable[..., _Found]], Callable[..., _Found]]:
    """Make a study's public function from one that has the keyword ``execution``.

    In place of that keyword, the public function has the fields of ``Execution``, in its signature
    and in its docstring. It also raises the results' warnings, at its caller's line.

    Args:
        options: The fields that this study takes. One that the function itself declares, as
            ``train`` does to require ``out``, keeps that declaration and is passed both ways.
    """

    def decorate(function: Callable[..., _Found]) -> Callable[..., _Found]:
        declared = inspect.signature(function)
        added = [name for name in options if name not in declared.parameters]

        @wraps(function)
        def public(*arguments: Any, **keywords: Any) -> _Found:
            execution = Execution(**{name: keywords[name] for name in options if name in keywords})
            own = {name: value for name, value in keywords.items() if name not in added}
            results = function(*arguments, execution=execution, **own)
            for message in results.warnings:
                warnings.warn(message, MarketWarning, stacklevel=2)
            return results

        public.__signature__ = _signature_with(declared, added)  # type: ignore[attr-defined]
        public.__doc__ = _docstring_with(inspect.getdoc(function) or "", added)
        return public

    return decorate


def _signature_with(declared: inspect.Signature, added: Sequence[str]) -> inspect.Signature:
    """A signature that has these shared options in place of ``execution``."""
    parameters = list(declared.parameters.values())
    place = list(declared.parameters).index("execution")
    parameters[place : place + 1] = [_SHARED[name] for name in added]
    return declared.replace(parameters=parameters)


def _docstring_with(docstring: str, added: Sequence[str]) -> str:
    """A docstring with these shared options at the end of its ``Args:``, before ``**overrides``."""
    section = re.search(r"^Args:(\n {4}[^*\n].*)*", docstring, re.MULTILINE)
    if section is None:  # as under ``python -OO``
        return docstring
    described = described_arguments(Execution)
    entries = [
        textwrap.fill(f"    {name}: {described[name]}", 96, subsequent_indent=" " * 8)
        for name in added
    ]
    return "\n".join([docstring[: section.end()], *entries]) + docstring[section.end() :]


def open_study(execution: Execution) -> Study:
    """A study that also writes its report, if it has a folder."""
    return Study(execution, publish=_publish, published=_published)


def _publish(stored: Stored, folder: Path) -> None:
    write_report(typed(stored), folder)


def _published(folder: Path) -> list[Path]:
    """The files of a folder's report, as opposed to any that a user has put beside them."""
    files = [folder / "report.html"]
    with suppress(Exception):  # unfinished or damaged results have no page
        page = build_page(load_results(folder))
        for kind, endings in _FORMATS.items():
            for block in getattr(page, kind):
                files += [folder / kind / f"{block.name}.{ending}" for ending in endings]
    return files
