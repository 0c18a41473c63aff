"""The report machinery, and that users' text stays text in every format."""

import csv
import io
import re
import shutil
import subprocess
from decimal import Decimal
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdl_env.report.canvas import drawn, render
from cdl_env.report.html import write_page
from cdl_env.report.latex import latex
from cdl_env.report.page import Figure, Marked, Page, Section, Table, estimate
from cdl_env.report.plots import band, legend_below, literal, percent_axis, plain_axis
from cdl_env.report.terminal import show
from cdl_env.support.palette import series_style

NAMES = [
    "<b>Smith & Sons</b>",
    'say "hi", <img src=x>',
    "=1+1",
    "_cheap $5 or $\\notacommand{",
    "[bold]50%[/red] :smile:",
    "{{ 7 * 7 }} #1 ~^|",
    "*a--b",
]
GROUPED = Table(
    "grouped",
    "Caption",
    ["Name", "a", "b", "a", "b"],
    [["first", "1", "2", "3", "4"], ["second", "5", "6", Marked("7"), "8"]],
    terminal=True,
    groups=["Early", "Late"],
)


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def page_of(*blocks, text="Title"):
    return Page(text, [text], [Section(text, blocks)], [text])


def table_of(text):
    return Table("names", text, [text, "Value"], [[text, "1"]], text, terminal=True)


def plot_of(*names):
    def draw(figure):
        axes = figure.add_subplot()
        for index, name in enumerate(names):
            band(axes, [1, 2], [1, 2], [0, 1], [2, 3], index, name)
        legend_below(axes, 3)

    return Figure("plot", names[0], draw)


def rows_of(path):
    return list(csv.reader(io.StringIO(path.read_text("utf-8"))))


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text_in_html_and_csv(name, tmp_path):
    plain, named = (
        Parsed(write_page(page_of(text, table_of(text), text=text), {}, tmp_path))
        for text in ("x", name)
    )
    assert named.tags == plain.tags
    assert named.texts == [name if text == "x" else text for text in plain.texts]
    inert = f"'{name}" if name.startswith("=") else name
    assert rows_of(tmp_path / "tables" / "names.csv") == [[inert, "Value"], [inert, "1"]]


@pytest.mark.parametrize("name", NAMES)
def test_names_stay_text_in_the_terminal(name, capsys):
    show(page_of(table_of(name), text=name))
    assert capsys.readouterr().out.count(name) == 6  # title, lead, caption, heading, cell and note


def test_names_stay_text_in_plots():
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        svg = ElementTree.fromstring(render(plot_of(*NAMES))["svg"])
    assert set(NAMES) <= {node.text.strip() for node in svg.findall(".//{*}text")}


def test_control_characters_are_written_out_everywhere(tmp_path, capsys):
    name = "red\x1b[31m\0\udcff"
    page = page_of(table_of(name), plot_of(name), text=name)
    write_page(page, {}, tmp_path)
    show(page)
    files = ["report.html", "tables/names.csv", "tables/names.tex", "figures/plot.svg"]
    for text in [
        capsys.readouterr().out,
        *((tmp_path / file).read_text("utf-8") for file in files),
    ]:
        assert "x1b" in text
        assert not re.search("[\x1b\0]", text)
    ElementTree.parse(tmp_path / "figures" / "plot.svg")


@given(st.text("\\{}$&#^_%~[]*<>|`- ab\n", max_size=12))
def test_no_name_changes_a_latex_tables_structure(name):
    def structure(text):
        source = latex(Table("names", "Caption", ["Name", "Value"], [[text, "1"]]))
        return re.sub(r"\\[&%$#_{}]|\\text[a-z]+\{\}|\{[][*]\}|-(\{\})?|[ ab]", "", source)

    assert structure(name) == structure("")


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs TeX and Poppler"
)
def test_latex_compiles_and_prints_the_names(tmp_path):
    tables = [GROUPED, *map(table_of, [*NAMES, "σ = 0.16, κ = 5%, F′ = 2, −1 ± 2"])]
    body = "\\clearpage\n".join(map(latex, tables))
    # booktabs is not in the smallest TeX installations, and its rules carry no text.
    rules = r"\def\toprule{\hline}\let\midrule\toprule\let\bottomrule\toprule"
    rules += r"\def\cmidrule(#1)#2{\cline{#2}}"
    source = rf"\documentclass{{article}}\usepackage{{graphicx}}{rules}"
    source += rf"\begin{{document}}{body}\end{{document}}"
    (tmp_path / "all.tex").write_text(source, "utf-8")
    subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "all.tex"],
        cwd=tmp_path,
        check=True,
        input=b"",
    )
    text = subprocess.run(
        ["pdftotext", "all.pdf", "-"], cwd=tmp_path, check=True, capture_output=True, text=True
    ).stdout
    for name in ("<b>Smith & Sons</b>", "[bold]50%[/red] :smile:", "*a--b"):
        assert name in text


def test_no_pdf_has_type_3_fonts_and_the_users_settings_stay(tmp_path):
    before = dict(matplotlib.rcParams)
    write_page(page_of(plot_of("a")), {}, tmp_path)
    drawn(plot_of("a")).savefig(tmp_path / "mine.pdf")
    for file in ("figures/plot.pdf", "mine.pdf"):
        assert set(re.findall(rb"/Type3|/CIDFontType2", (tmp_path / file).read_bytes())) == {
            b"/CIDFontType2"
        }
    assert dict(matplotlib.rcParams) == before


def test_thirty_curves_differ_without_their_colours():
    styles = [series_style(index) for index in range(30)]
    assert len({(style["linestyle"], style.get("marker")) for style in styles}) == 30


def test_a_long_name_is_shortened_and_its_legend_fits():
    assert literal("a" * 50 + "z") == "a" * 19 + "…" + "a" * 19 + "z"
    canvas = drawn(plot_of(*(f"{index} " + "long name " * 9 for index in range(4))))
    (legend,) = canvas.legends
    box = legend.get_window_extent()
    assert 0 <= box.x0 < box.x1 <= canvas.bbox.width
    assert not box.overlaps(canvas.axes[0].get_tightbbox())


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.parametrize("ratio", [1.1, 3.9, 4.1, 13, 90, 250, 1e4])
def test_ticks_are_enough_and_say_their_values(scale, ratio):
    def draw(figure):
        axes = figure.add_subplot(
            xscale=scale, yscale=scale, xlim=(1100, 1100 * ratio), ylim=(0.0011, 0.0011 * ratio)
        )
        plain_axis(axes.xaxis)
        percent_axis(axes.yaxis)

    (axes,) = drawn(Figure("plot", "", draw)).axes
    for axis, unit in ((axes.xaxis, 1), (axes.yaxis, 0.01)):
        low, high = axis.get_view_interval()
        ticks = {
            tick.get_loc(): tick.label1.get_text()
            for tick in axis.get_major_ticks()
            if low <= tick.get_loc() <= high
        }
        assert len(ticks) >= 2
        assert [float(re.sub("[,%]", "", text)) * unit for text in ticks.values()] == pytest.approx(
            list(ticks)
        )


def test_column_groups_in_every_format(tmp_path, capsys):
    html = Parsed(write_page(page_of(GROUPED), {}, tmp_path))
    assert [tag["colspan"] for _, tag in html.tags if tag.get("scope") == "colgroup"] == ["2", "2"]
    cells = [tag.get("class", "").split() for name, tag in html.tags if name == "td"]
    assert [at for at, classes in enumerate(cells) if "marked" in classes] == [8]
    assert rows_of(tmp_path / "tables" / "grouped.csv")[0] == [
        "Name",
        "Early: a",
        "Early: b",
        "Late: a",
        "Late: b",
    ]
    assert r"\cmidrule(lr){2-3} \cmidrule(lr){4-5}" in latex(GROUPED)
    assert r"second & 5 & 6 & \textbf{7} & 8 \\" in latex(GROUPED)
    show(page_of(GROUPED))
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[-4:] == ["first Early 1 2", "Late 3 4", "second Early 5 6", "Late 7 8"]


def test_a_narrow_terminal_never_cuts_a_number(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    numbers = [f"{index}.2345 ± 0.0012" for index in range(5)]
    show(page_of(Table("wide", "Wide", ["Firm", *"abcde"], [["cdl", *numbers]], terminal=True)))
    assert re.findall(r"\S+ ± \S+", capsys.readouterr().out) == numbers


@pytest.mark.parametrize(
    ("mean", "ci95", "spec", "text"),
    [
        (12.5, [12.25, 12.75], ".4g", "12.50 ± 0.25"),
        (1234.0, [1200.0, 1268.0], ".4g", "1,234 ± 34"),
        (123456.0, [121111.0, 125801.0], ".4g", "123,500 ± 2,300"),
        (0.123456, [0.08, 0.166912], ".3%", "12.3% ± 4.3%"),
        (-0.0001, [-5.2001, 5.1999], ".4g", "0.0 ± 5.2"),
        (1.0, [0.90004, 1.09996], ".4g", "1.00 ± 0.10"),
        (0.84912, [0.84212, 0.85612], ".3f", "0.849 ± 0.007"),
        (0.001234, [0.001194, 0.001274], ".4f", "0.00123 ± 0.00004"),
        (1.2346e-7, [1.2006e-7, 1.2686e-7], ".4g", "1.235e-07 ± 3.4e-09"),
        (3.14159, [3.14159, 3.14159], ".4g", "3.142"),
        (-1e-17, [-2e-17, 0.0], ".2%", "0.00%"),
        (0.05, [0.04, 0.06], "+.1%", "+5.0% ± 1.0%"),
        (2.0, [None, None], ".2f", "2.00"),
        (None, [None, None], ".4g", "n/a"),
    ],
)
def test_estimates(mean, ci95, spec, text):
    assert estimate({"mean": mean, "ci95": ci95}, spec) == text


@given(
    st.floats(-1, 1),
    st.floats(1e-3, 10),
    st.integers(-12, 12),
    st.sampled_from([".4g", ".3f", "+.2%"]),
)
def test_an_estimate_is_true_to_its_last_digit_and_its_interval_has_at_most_two(
    mean, half, power, spec
):
    mean, half = mean * 10.0**power, half * 10.0**power
    text = estimate({"mean": mean, "ci95": [mean - half, mean + half]}, spec)
    if " ± " in text:
        centre, spread = (
            Decimal(re.sub("[,%]", "", part)).scaleb(-2 * ("%" in spec))
            for part in text.split(" ± ")
        )
        assert len(spread.normalize().as_tuple().digits) <= 2
        assert abs(float(spread) - half) <= half / 2
        assert abs(float(centre) - mean) <= half / 2
    else:
        assert spec != ".4g"
        assert half < 1e-5


@pytest.mark.parametrize(
    ("heading", "caption", "shown"),
    [
        ("Leaderboard", "Leaderboard", ["Leaderboard"]),
        ("Gains", "Gains from deviating", ["Gains", "Gains from deviating"]),
    ],
)
def test_a_heading_is_never_doubled(heading, caption, shown, tmp_path):
    page = Page("Title", [], [Section(heading, [Table("table", caption, ["a"], [["b"]])])])
    html = write_page(page, {}, tmp_path).read_text("utf-8")
    assert re.findall("<(?:h2|figcaption)[^>]*>([^<]*)", html) == shown
    assert caption in (tmp_path / "tables" / "table.tex").read_text("utf-8")


def test_a_runs_report_is_self_contained_and_keeps_a_users_names(cdl, tmp_path):
    (tmp_path / "_a&b $x$.py").write_text(
        "from cdl_env import Agent\n\nclass Mine(Agent):\n"
        "    def act(self, observation):\n        return 3\n"
    )
    scenario = tmp_path / "scenario.toml"
    scenario.write_text(
        'name = "<i>mine</i>"\nperiods = 50\nmarkets = 2\nfirms = ["cdl", "_a&b $x$.py:Mine"]\n'
        "[market]\nalpha = 4\nbeta = 1\ngamma = 0.5\nmax_price = 6\n"
    )
    done = cdl("run", scenario, "--out", tmp_path / "out")
    assert "Run of <i>mine</i>" in done.out
    html = Parsed(tmp_path / "out" / "report.html")
    assert "Run of <i>mine</i>" in html.texts
    assert any(text.endswith("_a&b $x$.py:Mine") for text in html.texts)
    links = [value for _, tag in html.tags for key, value in tag.items() if key in ("src", "href")]
    assert len(links) >= len(list((tmp_path / "out" / "figures").glob("*.svg"))) > 0
    assert all(link.startswith(("data:", "#")) for link in links)
