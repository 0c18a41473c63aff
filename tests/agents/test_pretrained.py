import hashlib
import subprocess
import sys
from pathlib import Path

import cdl_agents.pretrained
import numpy as np
import pytest
from cdl_agents.pretrained import Pretrained, WithInputs

import cdl_env
from cdl_env.simulation.play import simulate

WEIGHTS = Path(cdl_agents.pretrained.__file__).with_name("v1.npz")
SHOP = {"demand": "exponential", "elasticity": -3, "diversion": 0.3}
NOISE = {"kind": "lognormal", "relative": 0.15}


def shop(money=1.0, units=1.0, periods=100, **market):
    limits = {"price": 3 * money, "cost": 2 * money, "min_price": 2 * money, "max_price": 7 * money}
    market = SHOP | limits | {"units": 50 * units, "noise": NOISE, "first_price": "random"} | market
    firms = ["pretrained-v1", "keep"]
    return cdl_env.load_scenario({"firms": firms, "periods": periods, "market": market})


def prices(scenario, markets=3):
    return simulate(scenario, np.arange(markets), full_path=True).path["price"][..., 0]


def test_the_released_weights_and_inputs_never_change():
    assert WEIGHTS.stat().st_size < 200_000
    assert hashlib.sha256(WEIGHTS.read_bytes()).hexdigest()[:16] == "6aa3b76f8f7d891e"
    features = {"weather": {"normal": 1}}
    scenario = shop(periods=40, features=features, stock={"units": 300, "season": 10})
    released = [3.43412538, 5.58807502, 4.74040926, 4.75198959, 4.74647914]
    assert prices(scenario, 1)[0, [0, 1, 5, 21, 31]] == pytest.approx(released, rel=1e-6)


def test_it_declares_its_training_and_needs_no_torch():
    assert Pretrained().pretraining_periods > 10**7
    script = (
        "import sys, cdl_env\n"
        "cdl_env.run('linear', firms=['pretrained-v1', 'keep'], markets=2, periods=3, workers=1)\n"
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_units_change_nothing():
    np.testing.assert_allclose(prices(shop(1e4, 1e-3)) / 1e4, prices(shop()), rtol=1e-5)


def test_it_comes_to_earn_nearly_the_best_profit():
    """Here the best margin is 1, and a margin m earns the share m exp(1 - m) of its profit."""
    margins = prices(shop(periods=400), 30)[:, 300:] - 2
    assert np.mean(margins * np.exp(1 - margins)) > 0.98


def test_it_follows_a_feature_that_moves_the_best_price():
    change = {"parameter": "beta", "feature": {"name": "sale", "effect": 0.3}}
    scenario = shop(periods=600, features={"sale": {"values": [0, 1]}}, changes=[change])
    late = prices(scenario, 20)[:, 400:]
    assert late[:, 0::2].mean() - late[:, 1::2].mean() > 0.5 * (1 - np.exp(-0.3))


@pytest.mark.parametrize(
    "changes",
    [
        {"firms": ["pretrained-v1"]},
        {"noise": {"sd": 0}},
        {"noise": {"sd": 50}},
        {"cost": 2, "min_price": 0, "first_price": 1},
        {"min_price": 5.5},
        {"price_step": 1},
        {"reprice_every": 5},
        {"cheapest_share": 1},
        {"stock": {"units": 1, "season": 3, "salvage": 1}},
        {"features": {f"x{n}": {"normal": 1000} for n in range(10)}},
    ],
    ids=str,
)
def test_it_plays_odd_markets_within_its_range(changes):
    scenario = cdl_env.load_scenario(
        "linear", **{"firms": ["pretrained-v1", "random"], "periods": 150} | changes
    )
    played = simulate(scenario, np.arange(8))
    assert not played.clipped.any()
    assert np.isfinite(played.metrics["profit"]).all()


class FollowsTheFilter(Pretrained):
    def policy(self, inputs):
        return 0.3 * inputs[:, 46] - 0.3 * np.tanh(inputs[:, 8] + 0.1)


@pytest.mark.parametrize(
    "market",
    [{}, {"features": {"weather": {"normal": 1}}}, {"stock": {"units": 300, "season": 10}}],
)
def test_a_policy_posts_in_a_study_what_it_posted_in_training(market):
    scenario = cdl_env.load_scenario(shop(periods=20, **market), firms=[FollowsTheFilter, "keep"])
    env = WithInputs(cdl_env.batch_env([scenario], 3, seats=0, scaled=False))
    inputs, _ = env.reset(seed=scenario.seed)
    posted = []
    for _ in range(20):
        inputs, *_, info = env.step(FollowsTheFilter().policy(inputs[:, 0]))
        posted.append(info["price"][:, 0])
    np.testing.assert_allclose(np.transpose(posted), prices(scenario), rtol=1e-3)


def test_bad_input_names_the_remedy(tmp_path):
    with pytest.raises(cdl_env.InputError, match=r"env: .*scaled=False"):
        WithInputs(cdl_env.batch_env(["linear"], 2, seats=0))
    (tmp_path / "w.npz").write_text("not weights")
    with pytest.raises(cdl_env.InputError, match="weights: cannot read"):
        Pretrained(str(tmp_path / "w.npz"))
