import csv
import json
import math
import re
import tempfile
from collections import Counter
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cdl_env
from cdl_env import InputError
from cdl_env.harness.statistics import Estimate, slope_values
from cdl_env.report.canvas import render
from cdl_env.report.page import estimate
from cdl_env.studies.paper import study
from cdl_env.studies.paper.cases import HORIZONS, Case
from cdl_env.studies.paper.published import agreement, agrees, published_cells, published_values

COLUMNS = [
    "table",
    "demand",
    "firms",
    "learners",
    "noise",
    "role",
    "metric",
    "periods",
    "published",
]


@pytest.fixture(scope="module")
def large():
    return cdl_env.paper(markets=1000, tables=[1, 2, 3, 4], figures=[3, 5], workers=1)


def find(entries, **keys):
    (entry,) = (entry for entry in entries if keys.items() <= entry.items())
    return entry


def test_the_published_tables_are_whole():
    cells = published_cells()
    assert Counter(cell["table"] for cell in cells) == {1: 120, 2: 40, 3: 30, 4: 30, 5: 20}
    assert (
        find(cells, table=2, firms=5, metric="revenue_difference", periods=2000)["published"]
        == 0.0853
    )
    # Tables 1 and 2 share a row, which must have one value.
    assert len(published_values()) == 230 + 6  # Figure 1 quotes six more
    for cell in cells:
        key = (
            (case := Case.of_cell(cell)),
            case.seats[cell["role"]],
            cell["metric"],
            cell["periods"],
        )
        assert published_values()[key] == cell["published"]


def test_tables_1_to_4_are_reproduced(large):
    measured, published = np.array(
        [[cell["measured"], cell["published"]] for cell in large.cells]
    ).T
    gaps = np.abs(measured - published)
    within, median = (
        np.sum((gaps <= 0.25 * published) | (gaps <= 0.0005)),
        np.median(gaps / published),
    )
    assert len(gaps) == 220
    assert within >= 175
    assert median <= 0.12
    score = large.summary["agreement"]
    assert (score["cells"], score["within"], score["median_deviation"]) == (
        220,
        within,
        pytest.approx(median),
    )
    assert score["agree"] < within < score["agree"] + score["unclear"] == 220 - score["differ"]


def test_the_slopes_are_those_of_the_cells_and_near_the_theorems(large):
    rates = [rate for rate in large.summary["rates"] if rate["figure"] == 3]
    assert [rate["theorem"] for rate in rates] == [-0.5, -0.25, -0.5, -0.25]
    for rate in rates:
        keys = {"demand": rate["demand"], "noise": 0.16 if rate["demand"] == "linear" else 0.05}
        row = [
            find(large.cells, table=1, metric=rate["metric"], periods=at, **keys) for at in HORIZONS
        ]
        for column in ("measured", "published"):
            slope = np.polyfit(np.log(HORIZONS), np.log([cell[column] for cell in row]), 1)[0]
            assert rate[column] == pytest.approx(slope)
        assert rate["measured"] == pytest.approx(rate["theorem"], abs=0.05)


def test_growth_is_fitted_across_the_number_of_learners():
    result = cdl_env.paper(markets=8, tables=4, figures=4)
    rate = find(result.summary["rates"], role="clairvoyant", metric="revenue_difference")
    row = [
        find(result.cells, learners=count, metric="revenue_difference", periods=2000)
        for count in (2, 3, 4)
    ]
    assert rate["measured"] == pytest.approx(
        np.polyfit(np.log([2, 3, 4]), np.log([c["measured"] for c in row]), 1)[0]
    )
    assert (rate["against"], rate["theorem"]) == ("learners", 2)


EVERY_PERIOD = {"agent": "clairvoyant", "every_period": True}


@pytest.mark.parametrize(
    ("keys", "preset", "changes", "seat"),
    [
        ({"table": 1, "demand": "linear", "noise": 0.48}, "linear", {"noise": {"sd": 0.48}}, 0),
        (
            {"table": 1, "demand": "semilog", "noise": 0.1},
            "semilog",
            {"noise": {"relative": 0.1}},
            0,
        ),
        ({"table": 2, "firms": 4}, "linear_4", {}, 0),
        ({"table": 3, "learners": 2}, "modified_cdl", {}, 0),
        ({"table": 4, "learners": 2}, "modified_cdl", {}, 2),
        (
            {"table": 5, "role": "clairvoyant"},
            "logit",
            {"firms": ["cdl"] * 3 + [EVERY_PERIOD] * 2},
            3,
        ),
    ],
)
def test_a_cell_is_an_ordinary_run_that_ends_at_its_horizon(keys, preset, changes, seat):
    cells = cdl_env.paper(markets=6, seed=3, tables=keys["table"]).cells
    firm = cdl_env.run(preset, markets=6, seed=3, periods=6000, **changes).firms[seat]
    for metric in ("revenue_loss", "revenue_difference"):
        cell, expected = find(cells, metric=metric, periods=6000, **keys), getattr(firm, metric)
        assert [cell["measured"], *cell["ci95"]] == pytest.approx(
            [expected.mean, *expected.ci95], abs=1e-12
        )


def test_figure_1_compares_the_third_firm_with_itself_complying():
    figure = cdl_env.paper(markets=4, figures=1).summary["figure_1"]
    myopic, complying = (cdl_env.run(preset, markets=4) for preset in ("one_myopic", "linear_3"))
    shares = []
    for result in (myopic, complying):
        rows = result.tables["markets"].to_pylist()
        shares.append(
            np.mean([row["profit"] / row["nash_profit"] for row in rows if row["firm"] == 2])
        )
    assert [
        figure[key]["mean"] for key in ("revenue_deviating", "revenue_complying")
    ] == pytest.approx(shares)
    assert figure["gain"]["mean"] == pytest.approx(shares[0] - shares[1])
    value = find(figure["values"], firm=2, metric="revenue_difference")
    assert (value["published"], value["measured"]) == (
        0.31,
        pytest.approx(myopic.firms[2].revenue_difference.mean),
    )


def test_published_values_are_for_comparison_only(monkeypatch):
    before = cdl_env.paper(markets=3, tables=3).cells
    monkeypatch.setattr(
        study, "published_cells", lambda: [cell | {"published": 9.0} for cell in published_cells()]
    )
    assert cdl_env.paper(markets=3, tables=3).cells == [
        cell | {"published": 9.0} for cell in before
    ]


def test_a_table_alone_has_the_values_that_it_has_among_others():
    together = cdl_env.paper(markets=3, tables=[4, 2, 2], figures=5).cells
    assert [cell for cell in together if cell["table"] == 4] == cdl_env.paper(
        markets=3, tables=4
    ).cells


@pytest.mark.parametrize(
    ("measured", "published", "expected"),
    [
        (0.124, 0.1, True),
        (0.126, 0.1, False),
        (0.076, 0.1, True),
        (0.074, 0.1, False),
        (0.00055, 1e-4, True),
        (0.00065, 1e-4, False),
    ],
)
def test_the_tolerance(measured, published, expected):
    cell = {"published": published, "measured": measured, "ci95": [measured, measured]}
    assert (agrees(cell) == "yes", agreement([cell])["within"]) == (expected, expected)


def test_no_cells_have_no_deviation():
    assert agreement([]) == {
        "cells": 0,
        "within": 0,
        "median_deviation": None,
        "agree": 0,
        "differ": 0,
        "unclear": 0,
    }


def log_slope(x, values):
    return Estimate.of(slope_values(x, values))


@given(st.floats(-2, 2), st.lists(st.floats(0.01, 100), min_size=2, max_size=9))
def test_a_power_law_gives_its_exponent_whatever_the_markets_levels(exponent, levels):
    slope = log_slope(HORIZONS, np.outer(levels, np.array(HORIZONS, float) ** exponent))
    assert [slope.mean, *slope.ci95] == pytest.approx([exponent] * 3, abs=1e-9)


def test_the_slopes_interval_covers_the_truth_95_times_in_100():
    random, x = np.random.default_rng(0), np.array(HORIZONS, float)
    covered = 0
    for _ in range(1000):
        values = (
            random.lognormal(0, 0.5, (100, 1)) * random.lognormal(0, 0.3, (100, 5)) / np.sqrt(x)
        )
        low, high = log_slope(x, values).ci95
        covered += low <= -0.5 <= high
    assert abs(covered - 950) < 3 * math.sqrt(1000 * 0.95 * 0.05)


def test_a_slope_of_zeros_is_undefined():
    assert log_slope([1, 2], np.zeros((3, 2))).mean is None


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"tables": 6}, "tables"),
        ({"tables": "one"}, "tables"),
        ({"tables": [None]}, "tables"),
        ({"figures": [1, 0]}, "figures"),
        ({"figures": True}, "figures"),
        ({"tables": []}, "tables, figures"),
        ({"markets": 0}, "markets"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_named_and_leaves_no_folder(options, field, tmp_path):
    with pytest.raises(InputError, match=f"^{field}:"):
        cdl_env.paper(out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("options", [("--table", 6), ("--figure", "x"), ("--markets", 0)])
def test_the_command_refuses_bad_input(cdl, options):
    done = cdl("paper", *options)
    assert (done.status, done.out) == (2, "")
    assert options[0].lstrip("-") in done.err


@pytest.mark.slow
def test_one_command_gives_the_whole_paper(cdl, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "cdl_env.report.html.render", partial(render, kinds=("svg",))
    )  # one format is quicker
    done = cdl("paper", "--markets", 3, "--workers", 1, "--json", "--out", tmp_path)
    cells = json.loads(done.out)["cells"]
    assert [{name: cell[name] for name in COLUMNS} for cell in cells] == published_cells()
    assert all(list(cell) == [*COLUMNS, "measured", "ci95"] for cell in cells)
    assert all(cell["ci95"][0] <= cell["measured"] <= cell["ci95"][1] for cell in cells)
    assert "Example 2" not in done.err
    for number in range(1, 6):
        assert (tmp_path / "tables" / f"table_{number}.tex").is_file()
        for panel in "abcd":
            assert "<svg" in (tmp_path / "figures" / f"figure_{number}{panel}.svg").read_text(
                "utf-8"
            )
    with (tmp_path / "tables" / "table_2.csv").open(encoding="utf-8") as file:
        row = find(csv.DictReader(file), Setting="Difference, F = 4")
    cell = find(cells, table=2, firms=4, metric="revenue_difference", periods=8000)
    assert row["T = 8,000: Paper"] == "0.0360"
    assert row["T = 8,000: Measured"] == estimate(
        {"mean": cell["measured"], "ci95": cell["ci95"]}, ".4f"
    )
    assert cdl_env.load_results(tmp_path).summary == json.loads(done.out)


def test_the_report_is_rebuilt_from_the_stored_results(cdl, tmp_path):
    first = cdl("paper", "--table", 5, "--markets", 1, "--out", tmp_path)
    report = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").unlink()
    assert cdl("report", tmp_path).out == first.out
    assert (tmp_path / "report.html").read_bytes() == report
    assert "0.0066" in first.out
    assert cdl("paper", "--table", 4, "--markets", 1, "--out", tmp_path).status == 2


@pytest.mark.slow
def test_without_a_folder_the_report_is_temporary(cdl, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert json.loads(cdl("paper", "--figure", 3, "--markets", 1, "--json").out)["cells"] == []
    assert not list(tmp_path.iterdir())
    done = cdl("paper", "--figure", 3, "--markets", 1)
    (report,) = tmp_path.glob("*/report.html")
    assert str(report) in done.err
    assert re.findall("<h2.*>(.*)</h2>", report.read_text("utf-8")) == [
        "Summary",
        "Figure 3",
        "Rates",
    ]
