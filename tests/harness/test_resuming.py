"""Stored work is reused only if it is surely the same, and the user is told."""

import importlib
import json
import subprocess
import sys
from pathlib import Path

import pytest

import cdl_env
from cdl_env import Firm, InputError
from cdl_env.harness.jobs import Job
from cdl_env.simulation.play import simulate

SMALL = {"markets": 8, "periods": 6, "workers": 1}
AGENT = """import cdl_env
{}
class A(cdl_env.Agent):
    batch_limit = 2
    def act(self, seen):
        return {}
"""
STUDIES = {
    "run": lambda agent, **more: cdl_env.run("linear", firms=[agent, "fixed"], **more),
    "compare": lambda agent, **more: cdl_env.compare("linear", ["fixed", agent], **more),
    "deviate": lambda agent, **more: cdl_env.deviate("linear", to=["fixed", agent], **more),
    "tournament": lambda agent, **more: cdl_env.tournament(
        ["fixed", agent], suite="linear", **more
    ),
}


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    if "report" not in request.node.name:
        monkeypatch.setattr("cdl_env.studies.opening.write_report", lambda results, folder: None)


def run(agent, **options):
    return STUDIES["run"](agent, out="out", **SMALL, **options)


def price(result):
    return result.firms[0].mean_price.mean


def notebook(rule):
    cell = {"__name__": "notebook", "HIDDEN": {"rule": rule}}
    exec(AGENT.format("", "HIDDEN['rule'](seen)"), cell)
    return cell["A"]


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


@pytest.mark.slow
@pytest.mark.parametrize("kind", STUDIES)
def test_an_agent_file_resumes_until_it_is_edited(kind):
    def study(**more):
        return STUDIES[kind]("mine.py:A", out="out", **SMALL, **more)

    Path("mine.py").write_text(AGENT.format("import numpy", 3))
    first = study()
    next(Path("out/shards").iterdir()).unlink()
    resumed = study()
    assert first.reused is None
    assert 0 < resumed.reused["share"] < 1
    assert resumed.tables["markets"] == first.tables["markets"]

    before = contents()
    Path("mine.py").write_text(AGENT.format("import numpy", 4))
    with pytest.raises(InputError, match=r"the file mine\.py has changed.*--fresh"):
        study()
    assert contents() == before
    assert study(fresh=True).tables["markets"] != first.tables["markets"]
    assert study().reused["share"] == 1


@pytest.mark.parametrize(
    ("source", "before", "after", "named"),
    [
        ("from factory import make\nA = make({})", 3, 4, {"firms": ["mine.py:A", "fixed"]}),
        (
            "from cdl_agents.baselines import {} as A",
            "Fixed",
            "Random",
            {"firms": ["mine.py:A", "fixed"]},
        ),
        (
            "from cdl_env.platform import {} as A",
            "CDLPlatform",
            "AdaptivePlatform",
            {"mechanism": "mine.py:A"},
        ),
        (
            "from cdl_env.platform import {} as A",
            "CDLPlatform",
            "AdaptivePlatform",
            {"firms": ["mine.py:A", "cdl"]},
        ),
        (
            "from cdl_agents.baselines import {} as A",
            "Fixed",
            "Random",
            {"firms": ["outer.py:B", "fixed"]},
        ),
    ],
)
def test_a_file_counts_even_if_its_class_is_defined_elsewhere(source, before, after, named):
    Path("outer.py").write_text("import cdl_env\nB = cdl_env.Firm('mine.py:A')")
    Path("factory.py").write_text(
        "import cdl_env\ndef make(price):\n    class A(cdl_env.Agent):\n"
        "        def act(self, seen): return price\n    return A"
    )
    Path("mine.py").write_text(source.format(before))
    cdl_env.run("linear", out="out", **named, **SMALL)
    assert cdl_env.run("linear", out="out", **named, **SMALL).reused["share"] == 1
    Path("mine.py").write_text(source.format(after))
    with pytest.raises(InputError, match=r"the file mine\.py has changed"):
        cdl_env.run("linear", out="out", **named, **SMALL)


def test_a_class_from_a_notebook_is_played_again(capsys):
    assert price(run(notebook(lambda seen: 3))) == 3
    again = run(notebook(lambda seen: 4))
    assert (price(again), again.reused) == (4, None)
    assert "played again and replaced, because A was passed in Python" in capsys.readouterr().err


def test_a_demand_curve_passed_in_python_is_played_again():
    class Curve(cdl_env.Demand):
        def mean(self, prices):
            return self.alpha - prices

    scenario = {"firms": ["fixed:price=1"], "market": {"demand": Curve, "max_price": 6}}
    for Curve.alpha in (4, 5):
        assert cdl_env.run(scenario, out="out", **SMALL).firms[0].units.mean == pytest.approx(
            Curve.alpha - 1
        )


def test_options_that_are_stored_alike_are_not_taken_for_each_other():
    init = "list(self.table.values())[0]\n    def __init__(self, table): self.table = table"
    Path("mine.py").write_text(AGENT.format("", init))
    for table in ({"a": 2, "b": 3}, {"b": 3, "a": 2}):
        assert price(run(Firm("mine.py:A", table=table))) == next(iter(table.values()))


@pytest.mark.slow
def test_a_helper_that_the_program_imported_itself_is_shared_and_never_trusted():
    Path("mine.py").write_text(AGENT.format("import my_knobs", "my_knobs.PRICE"))
    Path("my_knobs.py").write_text("PRICE = 3")
    sys.path.insert(0, str(Path.cwd()))
    knobs = importlib.import_module("my_knobs")
    for knobs.PRICE in (4, 5):
        assert price(run("mine.py:A")) == knobs.PRICE


def test_a_helper_imported_by_a_computed_name_is_never_trusted():
    Path("mine.py").write_text(AGENT.format("import importlib", 3))
    assert run("mine.py:A").reused is run("mine.py:A").reused is None


#: Ways to reach ``PRICE`` in a helper that no import statement names: the code, and the helper.
UNSTATED = {
    "star": ("from dial_kit import *", "dial.PRICE", "dial_kit/dial.py"),
    "computed": ("dial = __import__('my_' + 'dial')", "dial.PRICE", "my_dial.py"),
    "pickle": ("import pickle", "pickle.loads(b'cmy_dial\\nPRICE\\n.')", "lib/my_dial.py"),
    "late": ("", "__import__('my_dial').PRICE", "lib/my_dial.py"),
}


@pytest.mark.slow
@pytest.mark.parametrize("way", UNSTATED)
def test_a_helper_that_no_import_statement_names_counts(way, monkeypatch):
    top, answer, helper = UNSTATED[way]
    Path("mine.py").write_text(AGENT.format(top, answer))
    Path("dial_kit").mkdir()
    Path("dial_kit/__init__.py").write_text("__all__ = ['dial']")
    Path("lib").mkdir()
    Path(helper).write_text("PRICE = 3")
    monkeypatch.delitem(sys.modules, "my_dial", raising=False)
    monkeypatch.syspath_prepend(Path("lib").absolute())
    assert price(run("mine.py:A")) == 3
    assert run("mine.py:A").reused["share"] == 1

    Path(helper).write_text("PRICE = 4")
    if not helper.startswith("lib"):  # it was loaded with the file, so it is known in advance
        with pytest.raises(InputError, match=r"dial\.py has changed"):
            run("mine.py:A")
    again = run("mine.py:A", fresh=not helper.startswith("lib"))
    assert (price(again), again.reused) == (4, None)
    del sys.modules["dial_kit.dial" if way == "star" else "my_dial"]


@pytest.mark.slow
def test_a_module_that_only_a_worker_loaded_counts(monkeypatch, capsys):
    Path("mine.py").write_text(AGENT.format("", "__import__('my_far').PRICE"))
    monkeypatch.syspath_prepend(Path.cwd())
    Path("my_far.py").write_text("PRICE = 3")
    STUDIES["run"]("mine.py:A", out="out", **SMALL | {"workers": 2})
    assert "my_far" not in sys.modules
    assert run("mine.py:A").reused["share"] == 1
    Path("my_far.py").write_text("PRICE = 4.0")
    assert price(run("mine.py:A")) == 4
    assert "my_far.py was loaded when it was played" in capsys.readouterr().err


@pytest.mark.slow
def test_without_a_report_the_old_one_goes_and_cdl_report_draws_it(cdl):
    options = {"firms": ["fixed", "fixed"], "markets": 2, "periods": 3, "out": "out"}
    cdl_env.run(report=False, **options)
    assert not Path("out/report.html").exists()
    assert cdl("report", "out").status == 0
    assert Path("out/report.html").exists()
    cdl_env.run(report=False, **options)
    assert not Path("out/report.html").exists()
    assert not list(Path("out/figures").iterdir())


@pytest.mark.slow
def test_a_helper_elsewhere_on_the_path_or_installed_counts():
    folders = {"near": Path("library"), "far": Path("site-packages")}
    for name, folder in folders.items():
        (folder / name).mkdir(parents=True)
        (folder / name / "__init__.py").write_text("from .inner import PRICE")
        (folder / name / "inner.py").write_text("PRICE = 1")
    Path("library/mine.py").write_text(AGENT.format("import near, far", "near.PRICE + far.PRICE"))
    code = (
        "import sys, cdl_env, cdl_env.studies.opening as o; o.write_report = lambda *_: None\n"
        "sys.path += ['library', 'site-packages']\n"
        f"r = cdl_env.run(firms=['mine:A', 'fixed'], out='out', **{SMALL})\n"
        "print(r.firms[0].mean_price.mean, bool(r.reused))"
    )

    def in_a_new_process():
        done = subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=False
        )
        return done.stdout.strip() or done.stderr

    assert [in_a_new_process(), in_a_new_process()] == ["2.0 False", "2.0 True"]
    Path("site-packages/far/inner.py").write_text("PRICE = 2.0")
    assert in_a_new_process() == "3.0 False"
    Path("library/near/inner.py").write_text("PRICE = 2.0")
    assert "the file inner.py has changed" in in_a_new_process()


def test_another_version_plays_again(monkeypatch):
    run("cdl")
    assert run("cdl").reused["share"] == 1
    monkeypatch.setattr("cdl_env.harness.fingerprint.__version__", "99")
    assert run("cdl").reused is None


def test_a_long_horizon_does_not_narrow_the_shards():
    widths = [
        Job(simulate, cdl_env.load_scenario("one_myopic", periods=10**power)).width
        for power in (4, 5, 7)
    ]
    assert widths == [333] * 3


@pytest.mark.slow
def test_reuse_is_told_everywhere_and_fresh_removes_only_the_old_report(cdl, capsys):
    command = ["run", "linear", "--markets=2", "--periods=5", "--out=run-15:01"]
    out = Path("run-15:01")
    assert "Reused" not in cdl(*command, "--full-path", "--seed=1").err
    own = [
        out / name
        for name in (
            "notes.txt",
            "mine.csv",
            "figures/mine.png",
            "tables/mine.tex",
            "shards/mine.npz",
        )
    ]
    for file in own:
        file.write_text("mine")
    assert "--fresh" in cdl(*command).err
    fresh = cdl(*command, "--fresh", "--json")
    assert "Reused" not in fresh.err
    assert [file.read_text() for file in own] == ["mine"] * len(own)
    assert not list(out.glob("path.*"))
    assert len(list(out.glob("shards/*"))) == 2

    done = cdl(*command, "--json")
    assert json.loads(done.out) == json.loads(fresh.out)
    note = cdl_env.load_results(out).reused["note"]
    assert note.startswith("Reused all of the work")
    assert note in done.err
    assert note in (out / "report.html").read_text("utf-8")
    assert note in " ".join(str(cdl_env.load_results(out)).split())


@pytest.mark.parametrize("fresh", [False, True])
def test_replacing_a_study_loses_nothing_to_a_mistake_or_to_another_kind_of_study(fresh):
    run(notebook(lambda seen: 3))
    before = contents()
    with pytest.raises(InputError, match="ZeroDivisionError"):
        run(notebook(lambda seen: 1 / 0), fresh=fresh)
    with pytest.raises(InputError, match="it is from `cdl run`"):
        STUDIES["deviate"]("fixed", out="out", fresh=fresh, **SMALL)
    assert contents() == before


def test_an_interrupted_fresh_run_leaves_none_of_the_old_work():
    Path("mine.py").write_text(AGENT.format("", 3))
    run("mine.py:A")
    stop = "import glob, os\ndef stop():\n"
    stop += "    if os.path.exists('stop') and len(glob.glob('out/shards/*')) == 1:"
    Path("mine.py").write_text(
        AGENT.format(stop + "\n        raise KeyboardInterrupt", "stop() or 5")
    )
    Path("stop").touch()
    with pytest.raises(KeyboardInterrupt):
        run("mine.py:A", fresh=True)
    with pytest.raises(InputError, match="unfinished"):
        cdl_env.load_results("out")
    Path("stop").unlink()
    again = run("mine.py:A")
    assert (price(again), again.reused["share"]) == (5, 0.25)
