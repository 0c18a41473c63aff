import codecs
import json
import subprocess
import sys

import gymnasium
import numpy as np
import pytest

import cdl_env
from cdl_env import Firm, MarketSpec, Noise, PlatformSpec, Scenario, Uniform
from cdl_env.scenario import preset_names

CLEAN = """# Café prices, ± a bit
periods = 10000
markets = 3
firms = ["cdl", "cdl", { agent = "myopic", window = 500 }]

[market]
demand = "linear"
alpha = { uniform = [3, 5] }
beta = [0.8, 0.85, 0.9]
gamma = 0.3
min_price = 0
max_price = 6
noise = { sd = 0.16 }

[platform]
mechanism = "cdl"
growth = 2
"""
TYPED = Scenario(
    name="démo file",
    markets=3,
    firms=[Firm("cdl"), Firm("cdl"), Firm("myopic", window=500)],
    market=MarketSpec(
        alpha=Uniform(3, 5), beta=[0.8, 0.85, 0.9], gamma=0.3, max_price=6, noise=Noise(sd=0.16)
    ),
    platform=PlatformSpec(growth=2),
)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("Café", "価格").encode("shift_jis"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(" = ", "\u00a0= ").encode(),
        CLEAN.replace('"linear"', '"Linear"')
        .replace('mechanism = "cdl"', 'mechanism = "CDL"')
        .encode(),
        CLEAN.replace("10000", "10_000").encode(),
        CLEAN.replace("10000", "1e4").encode(),
    ],
    ids=range(14),
)
def test_files_as_people_save_them_equal_typed_python(data, tmp_path):
    (tmp_path / "démo file.toml").write_bytes(data)
    assert cdl_env.load_scenario(tmp_path / "démo file.toml") == TYPED


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("periods", "peroids", "Did you mean 'periods'"),
        ("alpha", "alhpa", "market: unknown key 'alhpa'. Did you mean 'alpha'"),
        ("markets = 3", "cost = 3", "belongs under [market]"),
        ('"myopic"', '"myopc"', "firms[2]: unknown agent 'myopc'. Did you mean 'myopic'"),
        ("growth = 2", "seed = 2", "platform: unknown key 'seed'. It belongs at the top"),
        ("noise = { sd = 0.16 }", "sd = 0.16", "belongs in the market's noise = { sd = ... }"),
        (
            "min_price = 0",
            "parameters = { cost = [1, 2] }",
            "market.parameters: cost is a key of [market]",
        ),
        ('"linear"', '"curve.py"', "'curve.py:MyDemand'"),
        ('"cdl", "cdl"', '"cdl", "fixed:3"', "firms[1]: name each option, as in 'fixed:key=value'"),
        ('"myopic"', '"modified_cdl"', "preset modified_cdl"),
        ('"myopic"', '"absent.py:Mine"', "no such file"),
        ('"myopic"', '"json:JSONDecoder"', "subclass of cdl_env.Agent"),
        ("window", "windw", "Did you mean 'window'"),
        ("window = 500", "window = -1", "option window"),
        ('agent = "myopic", window = 500', 'agent = "fixed", price = nan', "option price"),
        ('"linear"', '"lineer"', "market.demand: 'lineer' is unknown. Did you mean 'linear'"),
        ('"linear"', '"logit"', "market.gamma"),
        ('"linear"', '"semilog"', "market.min_price"),
        ("[0.8, 0.85, 0.9]", "[0.8, 0.85]", "market.beta: has 2 entries for 3 firms"),
        ("[0.8, 0.85, 0.9]", "-0.8", "market.beta: must be positive"),
        ("[3, 5]", "[5, 3]", "market.alpha: the range [5, 3] is reversed"),
        ("uniform =", "unifrom =", "Did you mean 'uniform'"),
        ("gamma = 0.3", "gamma = nan", "market.gamma: must be a finite number"),
        ("gamma = 0.3", "", "market.gamma: is missing"),
        ("gamma = 0.3", "gamma = [[0, 1], [1, 0], [1, 1]]", "market.gamma: as a matrix"),
        ("gamma = 0.3", "gamma = [[1, 1, 1], [1, 1, 1], [1, 1, 1]]", "diagonal"),
        ("min_price = 0", "min_price = 7", "market.min_price: 7 must be below max_price"),
        ("max_price = 6", "", "market.max_price: is missing"),
        ("min_price = 0", "cost = 6", "market.cost: no firm can earn anything"),
        ("{ uniform = [3, 5] }", "-1", "market: no firm can earn anything"),
        ("sd = 0.16", "sd = -1", "market.noise: sd is -1"),
        ("sd = 0.16", "sd = 1, relative = 1", "market.noise: give sd or relative"),
        ("{ sd = 0.16 }", "0.16", "market.noise: must be a table"),
        ("10000", "10.5", "periods: must be a whole number"),
        ("10000", "1e12", "periods: must be a whole number from 1 to 1,000,000,000"),
        ("markets = 3", "markets = 9_000_000", "markets: with 3 firms"),
        ("markets = 3", "markets = true", "markets: must be a number"),
        ("growth = 2", "growth = 0.5", "platform.growth"),
        ('mechanism = "cdl"', 'mechanism = "none"', "platform.mechanism"),
        ('"linear"', "“linear”", "straight quotes"),
    ],
)
def test_a_mistake_exits_with_2_and_names_the_field(old, new, message, cdl, tmp_path):
    (tmp_path / "bad.toml").write_text(CLEAN.replace(old, new), "utf-8")
    done = cdl("run", tmp_path / "bad.toml", "--json")
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert len(done.err.splitlines()) == 1


def test_other_unusable_sources(cdl, tmp_path):
    (tmp_path / "big.toml").write_bytes(b"#" * (16 * 2**20 + 1))
    for source, message in (
        ("lienar", "Did you mean 'linear'"),
        ("", "is empty"),
        (tmp_path, "cannot read"),
        (tmp_path / "big.toml", "16 MB"),
    ):
        done = cdl("run", source)
        assert done.status == 2
        assert message in done.err


def test_overflowing_demand_is_refused():
    with pytest.raises(cdl_env.InputError, match=r"market\.demand"):
        cdl_env.run("exponential", max_price=6000)


@pytest.mark.parametrize("name", preset_names())
def test_presets_survive_being_written_out(name):
    scenario = cdl_env.load_scenario(name)
    assert cdl_env.load_scenario(json.loads(json.dumps(scenario.to_dict()))) == scenario


def test_overrides_reach_into_tables_and_leave_the_rest():
    changed = cdl_env.load_scenario(
        TYPED, demand="logit", platform={"initial_interval": 4}, market={"cost": 1}
    )
    assert (changed.market.gamma, changed.market.cost, changed.market.alpha) == (
        None,
        1,
        Uniform(3, 5),
    )
    assert (changed.platform.initial_interval, changed.platform.growth) == (4, 2)


def test_a_numpy_integer_is_a_number_of_firms():
    assert cdl_env.load_scenario(firms=np.int64(3)).firms == (Firm("cdl"),) * 3


@pytest.mark.parametrize(
    ("call", "keywords", "message"),
    [
        (cdl_env.run, {"gama": 1}, "Did you mean 'gamma'"),
        (cdl_env.run, {"worker": 1}, "Did you mean 'workers'"),
        (cdl_env.run, {"checkpoints": 10}, "checkpoints: give a list"),
        (cdl_env.parallel_env, {"histroy": 2}, "Did you mean 'history'"),
        (gymnasium.make, {"id": "cdl_env/Pricing-v0", "rival": "cdl"}, "Did you mean 'rivals'"),
    ],
)
def test_a_wrong_keyword_gets_the_right_one(call, keywords, message):
    with pytest.raises(cdl_env.InputError, match=message):
        call(**keywords)


def test_files_beside_a_scenario_are_found_however_the_firm_is_written(tmp_path):
    folder = tmp_path / "a, b"
    (folder / "ppo").mkdir(parents=True)
    (folder / "mine.py").touch()
    firms = """["sb3:path=ppo", { agent = "sb3", path = "ppo" }, """
    firms += """ "mine.py:A:url=x//y", "switch:to=mine.py:A"]"""
    (folder / "s.toml").write_text(
        f"firms = {firms}\n[market]\nalpha = 4\nbeta = 1\ngamma = 0.1\nmax_price = 6"
    )
    policy, mine = Firm("sb3", path=str(folder / "ppo")), str(folder / "mine.py:A")
    expected = policy, policy, Firm(mine, url="x//y"), Firm("switch", to=mine)
    assert cdl_env.load_scenario(folder / "s.toml").firms == expected


def test_help_and_mistakes_load_nothing_heavy(tmp_path):
    (tmp_path / "bad.toml").write_text(CLEAN.replace("window", "windw"), "utf-8")
    script = f"""
import contextlib, sys
from cdl_env.cli import main
for arguments in (["--help"], ["list"], ["run", {str(tmp_path / "bad.toml")!r}]):
    with contextlib.suppress(SystemExit):
        main(arguments)
heavy = {{"numba", "scipy", "matplotlib", "pyarrow", "torch", "distributed"}}
print(sorted(heavy & set(sys.modules)))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.splitlines()[-1] == "[]"
