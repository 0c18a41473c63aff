import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# The RL examples are run by the RL tests.
SCRIPTS = sorted(
    path.name for path in (ROOT / "examples").glob("*.py") if not path.name.startswith("rl_")
)


def output_of(name, capsys):
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_example_prints_numbers(name, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = output_of(name, capsys)
    assert re.search(r"\d\.\d", printed)
    assert not re.search(r"\bnan\b", printed)


def test_own_demand_has_the_constant_elasticity_markup(capsys):
    assert "the Nash price is 4.00" in output_of("own_demand.py", capsys)  # cost × β / (β − 1)


def test_platform_alone_nears_the_nash_price(capsys):
    *_, last, nash = output_of("platform_alone.py", capsys).splitlines()
    assert [float(price) for price in re.findall(r"\d\.\d+", last)] == pytest.approx(
        [float(nash[-4:])] * 2, abs=0.15
    )


def test_scenario_file_finds_the_agent_beside_it(cdl, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = cdl("run", ROOT / "examples" / "scenario.toml", "--periods", 100, "--json")
    assert done.status == 0
    assert "own_agent.py:Follower" in done.out
