"""How well ``cdl fit`` recovers known markets, and how fast it reads a large log.

python benchmarks/fit.py coverage
python benchmarks/fit.py families --replications 50
python benchmarks/fit.py alarms
python benchmarks/fit.py speed
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import cdl_env
from cdl_env.studies.fit.estimating.checks import time_warnings
from cdl_env.studies.fit.estimating.choice import Choice
from cdl_env.studies.fit.estimating.regression import Model
from cdl_env.studies.fit.estimating.uncertainty import Estimates
from cdl_env.studies.fit.options import FAMILIES, Options
from cdl_env.studies.fit.panel import Panel
from cdl_env.studies.fit.reading.cleaning import read_log

CASES = {
    "104 weeks, noise 0.5": {},
    "104 weeks, noise 0.1": {"noise": 0.1},
    "30 weeks": {"periods": 30},
    "Persistent prices and noise": {"persistence": 0.6},
    "10 stores with shared prices and shocks": {"stores": 10, "shared": 0.7, "persistence": 0.3},
    "Counts, a quarter of them 0": {"units": 1.5, "counts": True, "periods": 300},
}


def mean_sales(family, prices):
    """A known market, ``[..., products]``, in which every product sells 1 at a price of 2."""
    products = prices.shape[-1]
    own = np.linspace(2.0, 3.0, products)
    if family == "logit":
        appeal = np.exp(-0.65 * own * (prices - 2))
        return appeal / (0.3 + 0.7 * appeal.mean(axis=-1, keepdims=True))
    effects = np.where(np.eye(products, dtype=bool), -own, 0.8 / products)
    index = (np.log(prices / 2) if family in ("loglog", "semilog") else prices / 2 - 1) @ effects.T
    return np.exp(index) if family in ("loglog", "exponential") else np.maximum(1 + index, 0.0)


def own_elasticities(family, prices):
    """Of that market at ``prices``, by differences."""
    up, down = (
        mean_sales(family, prices * (1 + step * np.eye(len(prices)))) for step in (1e-6, -1e-6)
    )
    return np.diag(np.log(up / down)) / 2e-6


def simulate(family, seed, periods=104, stores=1, products=3, noise=0.5, persistence=0.0, shared=0.0, units=500.0,
             counts=False):  # fmt: skip
    """Prices within 25% of 2, and sales with lognormal noise, each ``[periods, stores, products]``.

    ``persistence`` is the lag-1 autocorrelation of both, and ``shared`` the part of their variance that stores share.
    """
    random = np.random.default_rng(seed)

    def series():
        values = np.sqrt(1 - shared) * random.standard_normal((periods, stores, products))
        values += np.sqrt(shared) * random.standard_normal((periods, 1, products))
        for period in range(1, periods if persistence else 0):
            values[period] = (
                persistence * values[period - 1] + np.sqrt(1 - persistence**2) * values[period]
            )
        return values

    prices, spread = (2 + 0.5 * np.tanh(series())).round(2), np.sqrt(np.log1p(noise**2))
    sizes = units * np.geomspace(1, 4, stores)[:, None]
    sales = sizes * mean_sales(family, prices) * np.exp(spread * series() - spread**2 / 2)
    return prices, random.poisson(sales).astype(float) if counts else sales


def as_log(prices, sales):
    """The long data frame."""
    period, store, product = (index.ravel() for index in np.indices(prices.shape))
    columns = {
        "period": period + 1,
        "store": store + 1,
        "product": np.char.add("P", product.astype(str)),
    }
    return pd.DataFrame(columns | {"price": prices.ravel(), "quantity": sales.ravel()})


def as_panel(prices, sales):
    """The same, as the fit holds it once it is read."""
    period, store = (index.ravel() for index in np.indices(prices.shape[:2]))
    prices, sales = prices.reshape(len(period), -1), sales.reshape(len(period), -1)
    names = [f"P{product}" for product in range(prices.shape[1])]
    return Panel(
        names,
        period,
        store,
        prices,
        sales,
        np.full(prices.shape, np.nan),
        np.zeros((*prices.shape, 0)),
    )


def accuracy(family, seeds, **case):
    """The share of own elasticities that their intervals cover, and their mean error as a share of the truth."""
    covered, errors = [], []
    for seed in seeds:
        panel = as_panel(*simulate(family, seed, **case))
        mean, low, high = (np.diag(part) for part in Estimates(Model(family, panel)).elasticities)
        truth = own_elasticities(family, panel.mean_price)
        covered.append((low <= truth) & (truth <= high))
        errors.append(mean / truth - 1)
    return np.mean(covered), np.mean(errors)


def coverage(seeds):
    print("Coverage (bias) |", " | ".join(FAMILIES))
    for name, case in CASES.items():
        print(
            name,
            *("{:.1%} ({:+.1%})".format(*accuracy(f, seeds, **case)) for f in FAMILIES),
            sep=" | ",
            flush=True,
        )


def families(seeds):
    print("True family chosen |", " | ".join(FAMILIES))
    for noise, stores in ((0.5, 1), (0.1, 1), (0.1, 10)):
        right = [
            np.mean(
                [
                    Choice(as_panel(*simulate(f, s, noise=noise, stores=stores))).family == f
                    for s in seeds
                ]
            )
            for f in FAMILIES
        ]
        print(
            f"Noise {noise}, stores {stores}",
            *(f"{share:.0%}" for share in right),
            sep=" | ",
            flush=True,
        )


def alarms(family, seed, growth=0.0, **case):
    """The warnings about the table and about time that a dated log draws. Even seeds are weekly, and odd ones daily.

    ``growth`` is how much sales rise, in logarithms, from the first period to the last.
    """
    log = as_log(*simulate(family, seed, **case))
    log["quantity"] = (
        log["quantity"] * np.exp(growth * log["period"] / log["period"].max())
    ).round()
    log["period"] = pd.Timestamp("2020-01-06") + pd.to_timedelta(
        log["period"] * (1 if seed % 2 else 7), "D"
    )
    panel, _ = read_log(log, Options(), found := [])
    return [*found, *time_warnings(Model("loglog", panel))]


def false_alarms(seeds):
    print("Logs with a warning, the families taking turns")
    for name, case in (
        CASES | {"Growth of 20%, noise 0.1": {"noise": 0.1, "growth": np.log(1.2)}}
    ).items():
        found = [texts for seed in seeds if (texts := alarms(FAMILIES[seed % 5], seed, **case))]
        print(
            name,
            f"{len(found)} of {len(seeds)}",
            *(found[0] if found else []),
            sep=" | ",
            flush=True,
        )


def speed():
    cdl_env.fit("example")  # loads the libraries and compiled loops
    for family, stores, products, counts in (
        ("loglog", 1000, 5, False),
        ("logit", 1000, 5, True),
        ("loglog", 167, 30, False),
    ):
        log = as_log(
            *simulate(
                family, 0, 200, stores, products, units=5.0 if counts else 500.0, counts=counts
            )
        )
        with tempfile.TemporaryDirectory() as folder:
            log.round(2).to_csv(path := Path(folder) / "log.csv", index=False)
            start = time.process_time()
            chosen = cdl_env.fit(path).demand
        took = time.process_time() - start
        print(
            f"{len(log):,} rows of CSV, {products} products, {chosen}{', counts' * counts}: {took:.1f} CPU seconds"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["coverage", "families", "alarms", "speed"])
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=10_000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cdl_env.MarketWarning)
    if arguments.what == "speed":
        speed()
    else:
        measure = {"coverage": coverage, "families": families, "alarms": false_alarms}[
            arguments.what
        ]
        measure(range(arguments.first_seed, arguments.first_seed + arguments.replications))
