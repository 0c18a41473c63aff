"""What version 0.2.0 added keeps its numbers too.

``fixtures/numbers_0_2.json`` is from commit 38b2fc4: never regenerate it.
"""

import json
from functools import partial

import gymnasium
import numpy as np
import pytest
from test_released_numbers import FIXTURES, SCORES, SMALL, corrected, deviation, numbers, tournament

import cdl_env

PINNED = json.loads((FIXTURES / "numbers_0_2.json").read_text("utf-8"))
PRESETS = """buy_box calvano_grid klein reference stock stock_duopoly retail_cereal retail_coffee
    retail_detergent retail_ice_cream retail_milk retail_pasta retail_snacks retail_soup"""
AGENTS = "alone keep dqn pacing echo guess_signs cycle glide high_low robust robust-v2"
SEASON = {"parameter": "size", "season": {"period": 52, "amplitude": 0.2}}
STEP = {"parameter": "beta", "step": {"at": 50, "factor": 1.2}, "firms": [1]}
WALK = {"parameter": "alpha", "walk": 0.003}
MARKETS = {
    "nothing special": {},
    # No firm starts at its cost here. One that did used to stay there, which was wrong.
    "a price step": {"price_step": 0.05, "min_price": 0.5},
    "turns": {"reprice_every": 2, "reprice_offset": [0, 1]},
    "a cheapest seller": {"cheapest_share": 0.4},
    "a reference price": {"reference": {"memory": 0.8, "gain": 1, "loss": 2}},
    # Every price has customers here. Where none had, noise used to sell, which was wrong.
    "stock": {"alpha": 6, "stock": {"units": 130, "season": 40, "salvage": 0.3}},
    "a season": {"changes": [SEASON]},
    "a step": {"changes": [STEP]},
    "a walk": {"changes": [WALK]},
    "a first price": {"first_price": 3.5, "cost": 0.5},
    "lognormal noise": {"noise": {"kind": "lognormal", "relative": 0.2}},
    "a fee": {"enforcement": {"fee": 0.5, "duration": 3, "outsiders": True}},
}
LINEUPS = {
    "robust": {"mechanism": "robust"},
    "robust-v2": {"mechanism": "robust-v2"},
    "cils and cdl": {"firms": ["cils", "cdl"]},
}


def run(scenario, **changes):
    summary = cdl_env.run(scenario, **SMALL, **changes).summary
    names = (*SCORES, "regret", "units", "final_base_price")
    firms = [{name: firm[name]["mean"] for name in names} for firm in summary["firms"]]
    return [firms, summary["consumer_surplus_change"]["mean"]]


def vector_episode(scenario):
    env = gymnasium.make_vec("cdl_env/Pricing-v0", 2, scenario=scenario, rivals="cils", periods=20)
    env.reset(seed=5)
    for step in range(12):
        seen, rewards, *_ = env.step(np.full((2, 1), np.sin(step)))
    return [seen.tolist(), rewards.tolist()]


def comparison():
    rows = cdl_env.compare("logit", ["adaptive", "thompson"], **SMALL).rows
    return [{name: row[name]["mean"] for name in ("revenue_loss", "profit_gain")} for row in rows]


def forced_cuts():
    summary = cdl_env.collusion("calvano", agents=["cils", "match"], **SMALL).summary
    names = "rival_response", "cut_size", "cut_return", "lasting_response"
    return {name: summary[name]["mean"] for name in names}


CASES = {
    **{f"preset {name}": partial(run, name) for name in PRESETS.split()},
    **{name: partial(run, "linear", firms=[name, "cdl"]) for name in AGENTS.split()},
    "stock_optimal": partial(run, "stock", firms=["stock_optimal"]),
    **{
        f"{lineup} with {market}": partial(run, "linear", **LINEUPS[lineup], **MARKETS[market])
        for lineup in LINEUPS
        for market in MARKETS
    },
    **{
        f"{mechanism} on {preset}": partial(run, preset, mechanism=mechanism)
        for mechanism in ("robust", "robust-v2")
        for preset in ("logit", "exponential", "linear_3", "modified_cdl", "retail_milk")
    },
    "clairvoyants on a walk": partial(run, "logit", firms=["clairvoyant", "nash"], changes=[WALK]),
    "vector env with stock": partial(vector_episode, "stock_duopoly"),
    "vector env with a reference price": partial(vector_episode, "reference"),
    "deviate from robust-v2": partial(deviation, to=["misreport"], mechanism="robust-v2"),
    "compare": comparison,
    "forced cuts": forced_cuts,
    "retail-v1": partial(tournament, "retail-v1"),
    # Without adaptive, which used to leave a firm at its cost in one of these markets.
    "dynamic-v1": partial(tournament, "dynamic-v1", ["cdl", "pacing", "cils", "match"]),
}


@pytest.mark.parametrize("case", CASES)
def test_numbers_are_as_released(case):
    pinned = corrected(case, PINNED[case])
    found = numbers(CASES[case]())
    # Networks and observation vectors are in single precision.
    rounding = 1e-4 if case == "dqn" else 1e-6
    compared = {name: found.get(name) for name in pinned}
    assert compared == pytest.approx(pinned, rel=rounding, abs=1e-9)
