"""A page as HTML: a whole document, or a fragment for a notebook."""

import base64
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..support.text import printable
from .canvas import render
from .page import Figure, Page, Section, Table


def document(page: Page, versions: Mapping[str, str], svg: Mapping[str, bytes]) -> str:
    """Write the page as one self-contained HTML document. ``svg`` holds each figure's image by name."""
    sections = [_headed_once(section) for section in page.sections]
    return _filled("page.html", page=replace(page, sections=sections), versions=versions, svg=svg, runs=_runs)


def fragment(page: Page) -> str:
    """Write the headline tables and the first figure as HTML for a notebook, with styles that affect nothing else."""
    first = [(figure, render(figure, ("png",))["png"]) for figure in page.figures[:1]]
    return _filled("notebook.html", page=page, figures=first)


def _filled(template: str, **values: Any) -> str:
    templates = Environment(
        loader=PackageLoader("cdl_env.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: printable(value) if isinstance(value, str) and not hasattr(value, "__html__") else value,
    )
    templates.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return templates.get_template(template).render(values)


def _headed_once(section: Section) -> Section:
    """Avoid showing a heading twice.

    If the section "Gains" opens with a table captioned "Gains from deviating", that caption becomes its heading.
    """
    heading, blocks = section.heading, section.blocks
    opening = blocks[0].caption if blocks and isinstance(blocks[0], Table) else ""
    if len(opening) <= 60 and f"{opening} ".casefold().startswith(f"{heading} ".casefold()):
        heading = opening
    return Section(
        heading,
        [
            replace(block, caption="")
            if isinstance(block, Table) and block.caption.casefold() == heading.casefold()
            else block
            for block in blocks
        ],
    )


def _runs(blocks: Sequence[str | Table | Figure]) -> list[tuple[str, list[str | Table | Figure]]]:
    """Group neighbouring blocks of the same kind, so that figures can share a row."""
    return [(kind.__name__, list(run)) for kind, run in itertools.groupby(blocks, type)]
