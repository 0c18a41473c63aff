import os
import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import cdl_env

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.slow
def test_the_notebook_is_the_tutorial_and_runs(tmp_path, monkeypatch):
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4)
    assert (
        notebook.cells == runpy.run_path(str(ROOT / "docs" / "notebook.py"))["notebook"]().cells
    ), "run make docs"
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent) + os.pathsep + os.environ["PATH"])
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    claim = "assert min(_.rows, key=lambda row: row['revenue_loss']['mean'])['agent'] == 'keep'"
    notebook.cells.append(nbformat.v4.new_code_cell(claim))
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("<table" in output.get("data", {}).get("text/html", "") for output in outputs) == 5
    assert (tmp_path / "regret.pdf").read_bytes().startswith(b"%PDF")


def test_the_site_builds_strictly_with_every_public_name(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "--keep-going", "docs", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    reference = (tmp_path / "reference" / "python.html").read_text("utf-8")
    assert [name for name in cdl_env.__all__ if f'id="cdl_env.{name}"' not in reference] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_snippets_need_no_checkout_and_scenarios_load(page, tmp_path):
    for code in blocks(page, "python"):
        compile(code, page.name, "exec")
    assert not [code for code in blocks(page, "(?:python|sh|toml)") if "examples/" in code]
    for text in blocks(page, "toml"):
        keys = tomllib.loads(text)
        if "settings" not in keys:  # a suite, not a scenario
            whole = "base" in keys or keys.keys() >= {"firms", "market"}
            (tmp_path / "s.toml").write_text(text if whole else f'base = "linear"\n{text}', "utf-8")
            assert cdl_env.load_scenario(tmp_path / "s.toml").firms


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_pages_python_runs_in_order(page, tmp_path, monkeypatch):
    """A block is left out if the line before it is ``<!-- not run: the reason -->``."""
    if page.name == "tutorial.md":
        pytest.skip("it runs as the notebook")
    pattern = r"^(<!-- not run: [^\n]+ -->\n+)?```python\n(.*?)^```"
    found = re.findall(pattern, page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    code = "\n".join(block for left_out, block in found if not left_out)
    if not code:
        pytest.skip("it has no Python to run")
    script = tmp_path / "page.py"
    script.write_text(code, "utf-8")
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="page")


def test_the_citation_is_for_this_version():
    assert f"\nversion: {cdl_env.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_links_in_the_docs_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(
            r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            linked = page.parent / target if target else page
            assert linked.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
                slugs = [
                    re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")
                    for heading in headings
                ]
                assert anchor in slugs, f"{page.name} links to {target}#{anchor}"
