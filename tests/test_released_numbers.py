"""Released scenarios keep their numbers.

``fixtures/numbers.json`` is from commit 05fcc93: never regenerate it.
"""

import json
import re
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pyarrow.parquet as pq
import pytest

import cdl_env

FIXTURES = Path(__file__).parent / "fixtures"
PINNED = json.loads((FIXTURES / "numbers.json").read_text("utf-8"))
SMALL = {"markets": 3, "periods": 120, "seed": 5, "workers": 1}
AGENTS = """
    cdl clairvoyant clairvoyant:every_period=true myopic myopic:window=30 fixed random nash
    besbes_zeevi cils cvp lego thompson ucb exp3 q_learning match undercut grim_trigger
    misreport:intercept_scale=1.2 skip_experiments shade free_ride disturb switch online_rl
"""
PRESETS = """
    linear logit exponential semilog linear_3 linear_4 linear_5 modified_cdl one_myopic calvano
"""
MARKETS = {
    "poisson": {"noise": {"kind": "poisson"}, "cost": 0.5},
    "uniform": {"noise": {"kind": "uniform", "relative": 0.1}},
    "fee": {"firms": ["shade", "cdl"], "enforcement": {"fee": 0.5, "duration": 3}},
    "audit": {
        "firms": ["misreport:intercept_scale=1.3", "cdl"],
        "enforcement": {"visibility": 0.7, "audit": True},
    },
    "outsiders": {
        "firms": ["cils", "cdl"],
        "noise": {"kind": "poisson"},
        "enforcement": {"visibility": 0.8, "outsiders": True},
    },
    "slow": {"initial_interval": 3, "growth": 1.5},
}
SCORES = (
    "revenue_loss",
    "revenue_difference",
    "profit",
    "profit_gain",
    "penalty",
    "final_price",
    "monopoly_price",
)


def run(scenario, **changes):
    firms = cdl_env.run(scenario, **SMALL, **changes).summary["firms"]
    return [{name: firm[name]["mean"] for name in SCORES} for firm in firms]


def parallel_episode():
    env = cdl_env.parallel_env("logit", periods=12, history=2)
    _, infos = env.reset(seed=5)
    while env.agents:
        seen, rewards, _, _, infos = env.step(
            {firm: info["recommended_price"] for firm, info in infos.items()}
        )
    return [seen["firm_1"].tolist(), float(rewards["firm_0"])]


def vector_episode():
    env = gymnasium.make_vec("cdl_env/Pricing-v0", 2, rivals="cils", enrolled=True, periods=20)
    env.reset(seed=5)
    for step in range(12):
        seen, rewards, *_ = env.step(np.full((2, 1), np.sin(step)))
    return [seen.tolist(), rewards.tolist()]


def deviation(**changes):
    return cdl_env.deviate("linear", **SMALL, **changes).summary


def tournament(suite, field=("cdl", "adaptive", "cils", "match")):
    return cdl_env.tournament(field, suite=suite, markets=2, periods=24, seed=5, workers=1).summary[
        "leaderboard"
    ]


def collusion():
    options = {"markets": 3, "prices": 4, "exploration_decay": 1e-3, "patience": 500}
    return cdl_env.collusion(**options, seed=5, workers=1).summary


def paper():
    cells = cdl_env.paper(markets=3, tables=[1], seed=5, workers=1).tables["cells"]
    return {
        name: cells[name].to_pylist() for name in cells.column_names if name in ("measured", "mean")
    }


CASES = {
    **{
        f"{agent} on {on}": partial(run, on, firms=[agent, "cdl"])
        for agent in AGENTS.split()
        for on in ("linear", "logit")
    },
    "sb3": partial(run, FIXTURES / "v1" / "train" / "scenario.toml"),
    **{f"preset {name}": partial(run, name) for name in PRESETS.split()},
    **{
        f"adaptive on {name}": partial(run, name, mechanism="adaptive")
        for name in PRESETS.split()[:-1]
    },
    **{
        f"{name} under {mechanism}": partial(run, "linear", mechanism=mechanism, **changes)
        for name, changes in MARKETS.items()
        for mechanism in ("cdl", "adaptive")
    },
    "no platform": partial(run, "linear", firms=["clairvoyant", "cils"], mechanism="none"),
    "parallel env": parallel_episode,
    "vector env": vector_episode,
    "deviate": partial(deviation, to=["myopic", "shade"]),
    "standard-v1": partial(tournament, "standard-v1"),
    "duopoly-v1": partial(tournament, "duopoly-v1"),
    "collusion": collusion,
    "paper": paper,
}


def numbers(value, path=""):
    """Every number in nested lists and tables, by its path. Timings are left out."""
    if isinstance(value, dict | list):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        found = (numbers(item, f"{path}/{key}") for key, item in items if "second" not in str(key))
        return {name: number for part in found for name, number in part.items()}
    return {path: value} if isinstance(value, int | float) else {}


def corrected(case, pinned):
    """The pinned numbers, less the intervals that were wrong. No mean is touched.

    Intervals are cut to what is possible. A tournament's covered too little, and are left out.
    """
    limits = {"revenue_loss": (0, 1), "regret": (0, np.inf), "final_base_price": (0, 6)}
    limits |= dict.fromkeys(["nash_distance", "late_nash_distance"], (0, np.inf))
    limits |= {"profit_gain": (-np.inf, 1), "unprofitable_cuts": (0, 1)}
    limits |= {"periods_to_converge": (500, np.inf)}
    cut = dict(pinned)
    for path, value in pinned.items():
        end = re.fullmatch(r".*/(\w+)/ci95/\d", path)
        if end and case.endswith("-v1"):
            del cut[path]
        elif end and end[1] in limits:
            cut[path] = np.clip(value, *limits[end[1]])
    return cut


@pytest.mark.parametrize("case", CASES)
def test_numbers_are_as_released(case):
    if case == "sb3":
        pytest.importorskip("stable_baselines3")
    found, pinned = numbers(CASES[case]()), corrected(case, PINNED[case])
    # Networks and observation vectors are in single precision.
    rounding = 1e-4 if case == "sb3" else 1e-6
    assert {name: found.get(name) for name in pinned} == pytest.approx(
        pinned, rel=rounding, abs=1e-9
    )


STUDIES = {
    "run": partial(cdl_env.run, "linear", full_path=True, **SMALL),
    "deviate": partial(cdl_env.deviate, "linear", to="nash", **SMALL),
    "tournament": partial(
        cdl_env.tournament, ["cdl", "fixed"], suite="linear", markets=2, periods=4, workers=1
    ),
    "collusion": partial(
        cdl_env.collusion, markets=2, prices=3, exploration_decay=0.01, patience=50, workers=1
    ),
}


@pytest.mark.parametrize("study", STUDIES)
def test_released_columns_keep_their_positions(study):
    tables = STUDIES[study]().tables
    for file in (FIXTURES / "v1" / study).glob("*.parquet"):
        released = pq.read_schema(file).names
        assert tables[file.stem].column_names[: len(released)] == released, file.stem
