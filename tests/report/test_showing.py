"""Every kind of result prints, shows in a notebook, and gives its figures and LaTeX."""

import html
import pickle
import re
from dataclasses import replace
from pathlib import Path

import matplotlib.figure
import pytest

import cdl_env
from cdl_env.report.results import build_page

FIXTURES = Path(__file__).parents[1] / "fixtures"
FOLDERS = sorted(file.parent for file in FIXTURES.glob("*/*/summary.json"))
WARNING = "Costs are <b>$1</b> or $2. Change them."


@pytest.fixture(params=FOLDERS, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def result(request):
    stored = cdl_env.load_results(request.param)
    return replace(stored, summary=stored.summary | {"warnings": [WARNING]})


@pytest.fixture
def run():
    return cdl_env.load_results(FIXTURES / "v1" / "run")


def headline_numbers(result):
    tables = [table for table in build_page(result).tables if table.terminal]
    cells = [
        cell
        for table in tables
        for row in table.rows
        for cell in row[table.text_columns :]
        if ("±" in cell or " to " in cell)
    ]
    assert cells
    return cells


def test_it_prints_as_its_tables_under_its_warnings(result, capsys):
    text = str(result)
    assert text == repr(result)
    assert text.splitlines()[:2] == [build_page(result).title, f"Warning: {WARNING}"]
    assert all(cell in text for cell in headline_numbers(result))
    assert "\x1b" not in text
    assert capsys.readouterr().out == ""


def test_it_shows_in_a_notebook_and_styles_only_itself(result):
    shown = result._repr_html_()
    assert shown.index(html.escape(WARNING)) < shown.index("<table")
    assert all(f">{cell}<" in shown for cell in headline_numbers(result))
    assert not re.search("<(html|body|script|h1)", shown)
    (style,) = re.findall("<style>(.*)</style>", shown, re.DOTALL)
    selectors = [
        each.strip() for rule in re.findall(r"([^{}]+)\{", style) for each in rule.split(",")
    ]
    assert selectors
    assert all(selector.startswith(".cdl-result ") for selector in selectors)


def test_its_latex_has_every_table_in_characters_that_tex_knows(result):
    tables = build_page(result).tables
    assert list(result.latex) == [table.name for table in tables]
    for table in tables:
        source = result.latex[table.name]
        assert source.count(r" \\") == len(table.rows) + 1 + bool(table.groups)
        assert {char for char in source if ord(char) > 255} <= set("–—’…")


def test_a_figure_is_matplotlibs_and_leaves_its_settings_alone(run, tmp_path):
    before = dict(matplotlib.rcParams.copy())
    figure = run.figures["revenue_loss"]
    assert isinstance(figure, matplotlib.figure.Figure)
    assert figure.axes[0].lines[0].get_ydata()[-1] == run.firms[0].revenue_loss.mean
    assert figure._repr_png_().startswith(b"\x89PNG")
    figure.savefig(tmp_path / "loss.pdf")
    assert (tmp_path / "loss.pdf").read_bytes().startswith(b"%PDF")
    assert dict(matplotlib.rcParams.copy()) == before


def test_a_wrong_name_lists_the_right_ones(run):
    with pytest.raises(KeyError, match=r"none named 'los'.*revenue_loss"):
        run.figures["los"]


def test_a_result_that_was_shown_still_pickles(run):
    text = str(run)
    assert str(pickle.loads(pickle.dumps(run))) == text


def test_a_kind_from_a_later_release_still_prints(run):
    unknown = cdl_env.Results.of(replace(run, kind="later"))
    assert "kind='later'" in repr(unknown)
    assert unknown._repr_html_() is None


def test_it_says_when_stored_work_was_reused(run):
    reused = replace(run, reused={"share": 1, "note": "Reused all of the work."})
    assert all("Reused all of the work." in text for text in (str(reused), reused._repr_html_()))
    assert "Reused" not in str(run)
