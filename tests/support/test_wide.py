"""A wide kernel gives the same bits as NumPy, compiled, or changing from one to the other."""

import json
import subprocess
import sys

import pytest

# Whether a kernel is compiled yet is the state of a process, so each case has its own.
SCRIPT = """
import hashlib, json, sys, warnings
import numpy as np
from cdl_env.support import wide
wide._PATIENCE = json.loads(sys.argv[1]) or wide._PATIENCE
import cdl_env
from cdl_env.platform import regression
from cdl_env.simulation import metrics
from cdl_env.simulation.play import simulate
warnings.simplefilter("error", RuntimeWarning)
found = []

def fits():
    for seed in range(40):
        random = np.random.default_rng(seed)
        markets, regressors, responses = random.integers(1, [20, 5, 4]).tolist()
        data = regression.LeastSquares(markets, regressors, responses)
        for _ in range(random.integers(1, 9)):
            x, y = (10.0 ** (seed % 7 - 3) * random.normal(5, 1, (markets, n)) for n in (regressors, responses))
            x[0], x[-1, -1], y[markets // 2] = 3.0, x[-1, 0], 2.0  # no variation, collinear, and no effect
            weight = int(random.integers(1, 50))
            data.add(x, y, weight)
            found.extend([data.moments, *data.fit(), *data.fit(0.5)])

def runs():
    season = {"parameter": "alpha", "season": {"period": 7, "amplitude": 0.1}}
    for changes in (
        {"firms": ["cdl", "cdl", "random"], "enforcement": {"fee": 0.1, "visibility": 0.8, "outsiders": True}},
        {"mechanism": "adaptive", "changes": [season], "cost": 0.5},
    ):
        played = simulate(cdl_env.load_scenario("linear", periods=120, **changes), np.arange(5), [7, 120])
        found.extend([*played.metrics.values(), *played.market_metrics.values()])

if sys.argv[2] == "default":
    cdl_env.run("linear", workers=1)
else:
    fits(), runs()
kernels = regression._add, regression._factor, regression._substitute, metrics._accumulate
digests = [hashlib.sha256(np.nan_to_num(values, nan=7.0).tobytes()).hexdigest() for values in found]
print(json.dumps([digests, [not isinstance(kernel, wide._WideKernel) for kernel in kernels]]))
"""


def played(patience, work="cases"):
    return json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT, json.dumps(patience), work]))


@pytest.fixture(scope="module")
def as_numpy():
    digests, compiled = played(10**12)
    assert not any(compiled)
    assert len(set(digests)) > 500
    return digests


@pytest.mark.parametrize("patience", [-1, 3000])
def test_compiling_changes_no_bit(patience, as_numpy):
    digests, compiled = played(patience)
    assert all(compiled)
    assert digests == as_numpy


def test_the_default_run_compiles_none_of_them():
    assert played(None, "default")[1] == [False] * 4
