import json
import subprocess
import sys
import zipfile
from pathlib import Path
from shutil import copytree, ignore_patterns

import pytest

import cdl_env
from cdl_env.report.page import estimate

ROOT = Path(__file__).parents[2]


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_json_has_the_promised_keys_and_the_python_calls_values(cdl):
    done = cdl("run", "logit", "--markets", 5, "--periods", "1e2", "--seed", 3, "--json")
    printed = strict(done.out)
    assert printed == cdl_env.run("logit", markets=5, periods=100, seed=3).summary
    assert printed["warnings"] == []
    for firm in printed["firms"]:
        assert firm["agent"] == "cdl"
        for key in (
            "revenue_loss",
            "revenue_difference",
            "profit",
            "final_price",
            "nash_price",
            "monopoly_price",
        ):
            assert firm[key]["ci95"][0] <= firm[key]["mean"] <= firm[key]["ci95"][1]


@pytest.mark.slow
def test_an_agent_that_prints_does_not_spoil_the_json(tmp_path):
    (tmp_path / "loud.py").write_text(
        "import cdl_env\nprint('loading')\n"
        "class Loud(cdl_env.Agent):\n    batch_limit = 1\n"
        "    def act(self, seen):\n        print('thinking')\n        return 2\n"
    )
    (tmp_path / "s.toml").write_text(
        'firms = ["loud.py:Loud"]\n[market]\nalpha = 4\nbeta = 1\nmax_price = 6\n'
    )
    command = [
        sys.executable,
        "-m",
        "cdl_env",
        "run",
        "s.toml",
        "--periods=2",
        "--markets=2",
        "--workers=2",
        "--json",
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert strict(done.stdout)["firms"][0]["profit"]["mean"] == 4
    assert done.stderr.count("thinking") == 4


def test_a_module_in_the_working_folder_can_be_named(cdl, tmp_path, monkeypatch):
    (tmp_path / "nearby.py").write_text("from cdl_agents.baselines import Fixed as Mine\n")
    (tmp_path / "s.toml").write_text(
        'firms = ["nearby:Mine"]\n[market]\nalpha = 4\nbeta = 1\nmax_price = 6\n'
    )
    monkeypatch.chdir(tmp_path)
    assert strict(cdl("run", "s.toml", "--json").out)["firms"][0]["final_price"][
        "mean"
    ] == pytest.approx(3)


def test_the_table_shows_each_firms_loss(cdl):
    done = cdl("run", "one_myopic", "--markets", 4, "--periods", 50)
    for firm in cdl_env.run("one_myopic", markets=4, periods=50).firms:
        assert estimate(firm.revenue_loss.to_dict(), ".3%") in done.out


@pytest.mark.parametrize(
    "flag", ["--markets=0", "--periods=x", "--seed=-1", "--workers=0", "--markets=1e9"]
)
def test_a_bad_flag_exits_with_2_and_is_named(flag, cdl):
    done = cdl("run", "linear", flag)
    assert done.status == 2
    assert flag[2:].partition("=")[0] in done.err


def test_list_shows_every_agent_with_its_options_explained(cdl):
    listed = strict(cdl("list", "--json").out)
    for agent in listed["agents"]:
        assert not agent["description"].startswith("Cannot be loaded")
        assert all(option["description"] for option in agent["options"]), agent["name"]
    assert all(word in cdl("list").out for word in ("myopic", "window", "modified_cdl", "semilog"))


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    pytest.importorskip("build")
    skipped = ignore_patterns(
        ".*", "__pycache__", "build", "*.egg-info", "tests", "docs", "results"
    )
    source = copytree(ROOT, tmp_path / "source", ignore=skipped)
    command = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        tmp_path,
        source,
    ]
    subprocess.run(command, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        shipped = {name for name in wheel.namelist() if ".dist-info" not in name}
    assert shipped == {
        f"{package}/{file.relative_to(source / folder).as_posix()}"
        for folder, package in (("cdl_env", "cdl_env"), ("agents", "cdl_agents"))
        for file in (source / folder).rglob("*")
        if file.is_file()
    }
