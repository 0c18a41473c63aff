"""The page's verdicts follow the numbers that it is given."""

import copy
import re
from dataclasses import replace
from pathlib import Path

import matplotlib.figure
import pytest

import cdl_env
from cdl_env.report.page import Marked
from cdl_env.report.results import build_page
from cdl_env.studies.paper.published import agreement


@pytest.fixture(scope="module")
def stored():
    return cdl_env.paper(markets=20, workers=1)


@pytest.fixture
def results(stored):
    """Results in which everything comes out as the paper says."""
    summary = copy.deepcopy(stored.summary)
    for entry in summary["cells"] + summary["figure_1"]["values"]:
        put(entry, entry["published"])
    for rate in summary["rates"]:
        put(rate, rate["stated"] or rate["theorem"])
    summary["figure_1"]["gain"] = {"mean": -0.1, "ci95": [-0.2, -0.01]}
    summary["agreement"] = agreement(cell for cell in summary["cells"] if cell["table"] < 5)
    return replace(stored, summary=summary)


def put(entry, value, half=0.0):
    entry |= {"measured": value, "ci95": [value - half, value + half]}


def table(results, name):
    return next(table for table in build_page(results).tables if table.name == name)


def marked(table):
    return {
        (row, at)
        for row, cells in enumerate(table.rows)
        for at, cell in enumerate(cells)
        if type(cell) is Marked
    }


def verdicts(results):
    return {
        row[0]: row[1]
        for name in ("summary_tables", "summary_figures")
        for row in table(results, name).rows
    }


def test_the_published_values_reproduce_themselves(results):
    page = build_page(results)
    assert page.lead[0] == "The tables have 18 parts. Reproduced: 18."
    assert page.lead[2].startswith("220 of the 220 means of Tables 1 to 4")
    assert "no" not in verdicts(results).values()
    assert not any(map(marked, page.tables))


@pytest.mark.parametrize(
    ("missed", "verdict"), [(0, "yes"), (1, "mostly"), (9, "mostly"), (10, "no"), (20, "no")]
)
def test_a_tables_verdict_and_marks(results, missed, verdict):
    part = [
        cell
        for cell in results.summary["cells"]
        if (cell["table"], cell["metric"]) == (2, "revenue_difference")
    ]
    for cell in part[:missed]:
        put(cell, 2 * cell["published"])
    assert verdicts(results)["Table 2: difference"] == verdict
    assert marked(table(results, "table_2")) == {
        (4 + at // 5, 2 + 2 * (at % 5)) for at in range(missed)
    }
    assert ("Reproduced: 17. Not reproduced: 1." in build_page(results).lead[0]) == (
        verdict == "no"
    )


@pytest.mark.parametrize(
    ("unclear", "ratio", "verdict"),
    [
        (9, 1.3, "mostly or wholly"),
        (10, 1.3, "unclear"),
        (20, 1.3, "unclear"),
        (20, 1.2, "unclear"),
    ],
)
def test_a_cell_whose_interval_crosses_the_tolerance_decides_nothing(
    results, unclear, ratio, verdict
):
    part = [
        cell
        for cell in results.summary["cells"]
        if (cell["table"], cell["metric"]) == (2, "revenue_difference")
    ]
    for cell in part[:unclear]:
        put(cell, ratio * cell["published"], half=0.1 * cell["published"])
    assert verdicts(results)["Table 2: difference"] == verdict
    assert not marked(table(results, "table_2"))


def test_figure_1s_values_are_judged_by_their_intervals(results):
    for entry in results.summary["figure_1"]["values"]:
        put(
            entry,
            entry["published"] / 2,
            half=entry["published"] / (3 if entry["metric"] == "revenue_loss" else 5),
        )
    found = [
        verdict for claim, verdict in verdicts(results).items() if claim.startswith("Figure 1")
    ]
    assert found == ["unclear", "no", "yes"]


@pytest.mark.parametrize("markets", [1, 9])
def test_a_handful_of_markets_gives_no_verdict(markets):
    assert set(
        verdicts(cdl_env.paper(markets=markets, tables=4, figures=3, workers=1)).values()
    ) == {"unclear"}


def test_twenty_markets_never_contradict_the_documented_verdicts(stored):
    text = (Path(__file__).parents[2] / "docs" / "findings" / "paper.md").read_text("utf-8")
    documented = dict(
        re.findall(
            r"^\| ((?:Table|Figure) \d: [^|]+) \| (yes|no|mostly[a-z ]*|loosely|unclear) \|",
            text,
            re.M,
        )
    )
    found = verdicts(stored)
    assert found.keys() == documented.keys()
    decided = {part: verdict for part, verdict in found.items() if verdict != "unclear"}
    assert len(decided) > 10
    assert {part: verdict == "no" for part, verdict in decided.items()} == {
        part: documented[part] == "no" for part in decided
    }


def test_agreement_by_the_absolute_tolerance_alone_is_not_a_plain_yes(results):
    for cell in results.summary["cells"]:
        if (cell["table"], cell["metric"]) == (4, "revenue_loss"):
            put(cell, cell["published"] / 2)
    assert verdicts(results)["Table 4: loss"] == "loosely"


@pytest.mark.parametrize(
    ("index", "slope", "claim", "verdict"),
    [
        (1, 0.3, "Figure 2: linear difference rises with F", "yes"),
        (1, 0.05, "Figure 2: linear difference rises with F", "unclear"),
        (1, -0.3, "Figure 2: linear difference rises with F", "no"),
        (4, -0.51, "Figure 3: linear loss has slope −0.5 in T", "yes"),
        (4, -0.6, "Figure 3: linear loss has slope −0.5 in T", "unclear"),
        (4, -0.3, "Figure 3: linear loss has slope −0.5 in T", "unclear"),
        (4, -0.2, "Figure 3: linear loss has slope −0.5 in T", "no"),
        (10, 0.5, "Figure 4: clairvoyant firm's loss does not depend on F′", "no"),
        (10, 0.05, "Figure 4: clairvoyant firm's loss does not depend on F′", "unclear"),
    ],
)
def test_a_claims_verdict(results, index, slope, claim, verdict):
    put(results.summary["rates"][index], slope, half=0.1)
    assert verdicts(results)[claim] == verdict


def test_figure_1_is_not_reproduced_as_measured(stored):
    assert [
        verdict for claim, verdict in verdicts(stored).items() if claim.startswith("Figure 1")
    ] == ["no"] * 3


@pytest.mark.parametrize(
    ("name", "number", "metric", "rows"),
    [
        ("2b", 2, "revenue_difference", 4),
        ("4a", 3, "revenue_loss", 3),
        ("4d", 4, "revenue_difference", 3),
    ],
)
def test_a_panel_passes_through_its_tables_cells(stored, name, number, metric, rows):
    canvas = matplotlib.figure.Figure()
    next(figure for figure in build_page(stored).figures if figure.name == f"figure_{name}").draw(
        canvas
    )
    (axes,) = canvas.axes
    cells = [cell for cell in stored.cells if (cell["table"], cell["metric"]) == (number, metric)]
    assert len(cells) == 5 * len(axes.collections) == 5 * rows  # a band for each row
    for at, cell in enumerate(cells):
        curve, dots = (dict(line.get_xydata()) for line in axes.lines[2 * (at // 5) :][:2])
        assert (curve[cell["periods"]], dots[cell["periods"]]) == (
            cell["measured"],
            cell["published"],
        )


def test_few_markets_come_with_a_warning_and_its_remedy(stored):
    (warning,) = stored.warnings
    assert warning.startswith("With 20 markets")
    assert "--markets 1000" in warning
