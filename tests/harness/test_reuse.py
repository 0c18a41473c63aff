"""Stored work is played again before it is reused, and the user is told."""

import json
from pathlib import Path

import numpy as np
import pytest
from cdl_agents.baselines import Fixed

import cdl_env
from cdl_env import Firm, InputError
from cdl_env.harness.jobs import Job, Shard
from cdl_env.simulation.play import simulate

SMALL = {"markets": 40, "periods": 12, "workers": 1}
HIDDEN = {}  # an identity does not read a table that code refers to


class Hidden(cdl_env.Agent):
    batch_limit = 10

    def act(self, observation):
        return HIDDEN.get("rule", lambda agent, seen: 3.0)(self, observation)


class Curve(cdl_env.Demand):
    def mean(self, prices):
        return HIDDEN.get("alpha", 4) - prices + 0.3 * prices[:, ::-1]


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    HIDDEN.clear()
    if "report" not in request.node.name:
        monkeypatch.setattr("cdl_env.studies.opening.write_report", lambda results, folder: None)


@pytest.fixture
def played(monkeypatch):
    """The markets of every shard that is played."""
    log, run = [], Shard.run
    monkeypatch.setattr(Shard, "run", lambda shard, files: (log.append(list(shard.ids)), run(shard, files))[1])
    return log


def run(**options):
    return cdl_env.run("linear", **{"firms": [Hidden, "fixed"], "out": "out", **SMALL, **options})


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


STUDIES = {
    "run": run,
    "compare": lambda **more: cdl_env.compare("linear", ["fixed", Hidden], out="out", **SMALL, **more),
    "deviate": lambda **more: cdl_env.deviate("linear", to=["fixed", Hidden], out="out", **SMALL, **more),
    "tournament": lambda **more: cdl_env.tournament(["fixed", Hidden], suite="linear", out="out", **SMALL, **more),
}


@pytest.mark.parametrize("kind", STUDIES)
def test_a_change_that_shows_only_in_the_last_period_is_refused_until_fresh(kind):
    study = STUDIES[kind]
    first = study()
    assert first.reused is None
    assert study().reused["share"] == 1
    before = contents()
    HIDDEN["rule"] = lambda agent, seen: 3.0 + 0.01 * (seen.period == 11)
    with pytest.raises(InputError, match=r"Hidden.* no longer gives the stored numbers.*--fresh"):
        study()
    assert contents() == before
    fresh = study(fresh=True)
    assert fresh.reused is None
    assert fresh.tables["markets"] != first.tables["markets"]
    assert study().tables["markets"] == fresh.tables["markets"]


def test_a_change_that_shows_against_one_rival_only_is_refused():
    field = ["fixed:price=1", "fixed:price=2", "fixed:price=5", "cdl", Hidden]
    cdl_env.tournament(field, suite="linear", out="out", **SMALL)
    HIDDEN["rule"] = lambda agent, seen: 3.0 + (seen.prices == 5).any(axis=1)
    with pytest.raises(InputError, match="no longer gives"):
        cdl_env.tournament(field, suite="linear", out="out", **SMALL)


def test_a_changed_curve_or_patched_built_in_agent_is_refused(monkeypatch):
    scenario = {"firms": ["fixed", "fixed"], "market": {"demand": Curve, "max_price": 6}}
    cdl_env.run(scenario, out="curve", **SMALL)
    cdl_env.tournament(["cdl", "match", "fixed"], suite="linear", out="out", **SMALL)
    HIDDEN["alpha"] = 4.1
    with pytest.raises(InputError, match="no longer gives"):
        cdl_env.run(scenario, out="curve", **SMALL)
    monkeypatch.setattr(Fixed, "act", lambda self, seen: 1.0)
    with pytest.raises(InputError, match="no longer gives"):
        cdl_env.tournament(["cdl", "match", "fixed"], suite="linear", out="out", **SMALL)


def test_collusion_is_checked_too(monkeypatch):
    sizes = {"markets": 2, "max_periods": 500, "workers": 1, "out": "out"}
    assert cdl_env.collusion(**sizes).summary == cdl_env.collusion(**sizes).summary
    monkeypatch.setattr("cdl_env.studies.collusion.policies.Policies.prices", lambda self, states: np.ones(1))
    with pytest.raises(InputError, match="no longer gives"):
        cdl_env.collusion(**sizes)


def test_the_check_plays_a_tenth_of_the_markets_from_all_the_shards(played):
    first = run()
    played.clear()
    assert run().tables == first.tables
    assert played == [[0, 13, 26, 39]]


def test_built_in_line_ups_are_spot_checked_unless_other_software_stored_them(played, monkeypatch):
    sizes = [f"fixed:price={price}" for price in range(1, 6)]
    cdl_env.deviate("linear", to=sizes, out="out", **SMALL)
    jobs = len(played)
    cdl_env.deviate("linear", to=sizes, out="out", **SMALL)
    assert len(played) - jobs == 4  # cdl and fixed, as tried and as scored
    played.clear()
    monkeypatch.setattr("cdl_env.harness.shards.software_stamp", lambda: "another checkout")
    assert cdl_env.deviate("linear", to=sizes, out="out", **SMALL).reused["share"] == 1
    assert len(played) == jobs


def test_an_agent_that_depends_on_its_batch_still_resumes():
    HIDDEN["rule"] = lambda agent, seen: 3.0 + 0.01 * agent.seat.markets
    assert run().summary == (again := run()).summary
    assert again.reused["share"] == 1


def test_an_agent_that_never_repeats_is_played_anew_with_a_warning():
    noise = np.random.default_rng(0)
    HIDDEN["rule"] = lambda agent, seen: 3.0 + 0.01 * noise.random()
    run()
    HIDDEN["rule"] = lambda agent, seen: 5.0 + 0.01 * noise.random()
    again = run()
    assert again.firms[0].mean_price.mean == pytest.approx(5, abs=0.01)
    assert again.reused is None
    assert "seat.random" in again.warnings[-1]


def test_shards_of_another_width_are_kept(played, monkeypatch):
    first = run()
    next(Path("out/shards").glob("*-10-20.npz")).unlink()
    played.clear()
    monkeypatch.setattr(Hidden, "batch_limit", 7)
    again = run()
    assert played[1:] == [list(range(10, 17)), [17, 18, 19]]
    assert again.tables["markets"] == first.tables["markets"]
    assert "Reused 75% of the work" in again.reused["note"]


def test_a_long_horizon_does_not_narrow_the_shards():
    widths = [Job(simulate, cdl_env.load_scenario("one_myopic", periods=10**power)).width for power in (4, 5, 7)]
    assert widths == [333] * 3


def test_a_plain_object_resumes_and_has_a_steady_label():
    class Table:
        price = 3.0

    class Plug(cdl_env.SimpleAgent):
        def __init__(self, table, rule):
            self.price, table.prepared = rule(table), True

        def act(self, observation):
            return self.price

    firms = [[Firm(Plug, table=Table(), rule=lambda table: table.price), "fixed"] for _ in range(2)]
    first, _, again = (run(firms=each) for each in (firms[0], *firms))
    assert again.summary == first.summary
    assert again.reused["share"] == 1


def test_reuse_is_told_everywhere_and_fresh_removes_only_the_old_report(cdl, capsys):
    command = ["run", "linear", "--markets=2", "--periods=5", "--out=run-15:01"]
    out = Path("run-15:01")
    assert "Reused" not in cdl(*command, "--full-path", "--seed=1").err
    own = [out / name for name in ("notes.txt", "mine.csv", "figures/mine.png", "tables/mine.tex", "shards/mine.npz")]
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


def test_fresh_loses_nothing_to_a_mistake_or_to_another_kind_of_study():
    run()
    before = contents()
    HIDDEN["rule"] = lambda agent, seen: 1 / 0
    with pytest.raises(InputError, match="ZeroDivisionError"):
        run(fresh=True)
    with pytest.raises(InputError, match="it is from `cdl run`"):
        STUDIES["deviate"](fresh=True)
    assert contents() == before


def test_an_interrupted_fresh_run_leaves_none_of_the_old_work():
    run()
    calls = iter(range(12))

    def interrupted(agent, seen):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return 5.0

    HIDDEN["rule"] = interrupted
    with pytest.raises(KeyboardInterrupt):
        run(fresh=True)
    with pytest.raises(InputError, match="unfinished"):
        cdl_env.load_results("out")
    HIDDEN["rule"] = lambda agent, seen: 5.0
    again = run()
    assert (again.firms[0].mean_price.mean, again.reused["share"]) == (5, 0.25)
