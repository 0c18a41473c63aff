"""Rewrites tutorial.ipynb from tutorial.md."""

import re
from pathlib import Path

import nbformat
from nbformat import v4

DOCS = Path(__file__).parent


def notebook():
    """The tutorial, with each block of Python as a cell."""
    parts = re.split(
        r"```python\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), flags=re.DOTALL
    )
    kinds = v4.new_markdown_cell, v4.new_code_cell
    cells = [
        kinds[place % 2](part.strip(), id=f"cell-{place}")
        for place, part in enumerate(parts)
        if part.strip()
    ]
    return v4.new_notebook(
        cells=cells, metadata={"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    )


if __name__ == "__main__":
    nbformat.write(notebook(), DOCS / "tutorial.ipynb")
