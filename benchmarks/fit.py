"""How well ``cdl fit`` recovers known markets, and how fast it reads a large log.

python benchmarks/fit.py coverage
python benchmarks/fit.py families --replications 50
python benchmarks/fit.py convergence --replications 1000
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
from cdl_env.studies.fit.reading.log import read_log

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
    moves = np.log(prices / 2) if family in ("loglog", "semilog") else prices / 2 - 1
    index = moves @ effects.T
    return np.exp(index) if family in ("loglog", "exponential") else np.maximum(1 + index, 0.0)


def own_elasticities(family, prices):
    """The own elasticities of that market at ``prices``, by differences."""
    steps = 1e-6 * np.eye(len(prices))
    up = mean_sales(family, prices * (1 + steps))
    down = mean_sales(family, prices * (1 - steps))
    return np.diag(np.log(up / down)) / 2e-6


def simulate(
    family,
    seed,
    periods=104,
    stores=1,
    products=3,
    noise=0.5,
    persistence=0.0,
    shared=0.0,
    units=500.0,
    counts=False,
):
    """Prices within 25% of 2, and sales with lognormal noise, each ``[periods, stores, products]``.

    ``persistence`` is the lag-1 autocorrelation of both, and ``shared`` the part of their variance
    that stores share.
    """
    random = np.random.default_rng(seed)

    def series():
        values = np.sqrt(1 - shared) * random.standard_normal((periods, stores, products))
        values += np.sqrt(shared) * random.standard_normal((periods, 1, products))
        if persistence:
            for period in range(1, periods):
                news = np.sqrt(1 - persistence**2) * values[period]
                values[period] = persistence * values[period - 1] + news
        return values

    prices = (2 + 0.5 * np.tanh(series())).round(2)
    spread = np.sqrt(np.log1p(noise**2))
    sizes = units * np.geomspace(1, 4, stores)[:, None]
    sales = sizes * mean_sales(family, prices) * np.exp(spread * series() - spread**2 / 2)
    return prices, random.poisson(sales).astype(float) if counts else sales


def rough_log(seed):
    """A small shop's prices and sales, which tell little, each ``[periods, 1, products]``.

    Prices take a few values and stay for weeks, while demand drifts for other reasons. Sales are
    noisy counts, and may not depend on the price at all.
    """
    random = np.random.default_rng(seed)
    products = random.choice([1, 1, 2])
    spells = (10, 1, products)
    prices = random.choice([1.0, 1.2, 1.3, 1.5, 2.0, 2.5, 2.9], spells)
    elasticity = random.choice([0.0, -1.0, -3.0])
    mean = random.choice([3.0, 80.0]) * (prices / 1.7) ** elasticity
    mean = (mean * random.lognormal(0, 0.4, spells)).repeat(12, axis=0)
    sales = random.poisson(mean * random.gamma(1.5, 1 / 1.5, mean.shape))
    return prices.repeat(12, axis=0), sales.astype(float)


def as_log(prices, sales):
    """The long data frame."""
    period, store, product = (index.ravel() for index in np.indices(prices.shape))
    return pd.DataFrame(
        {
            "period": period + 1,
            "store": store + 1,
            "product": np.char.add("P", product.astype(str)),
            "price": prices.ravel(),
            "quantity": sales.ravel(),
        }
    )


def as_panel(prices, sales):
    """The same, as the fit holds it once it is read."""
    period, store = (index.ravel() for index in np.indices(prices.shape[:2]))
    shape = (len(period), prices.shape[2])
    return Panel(
        names=[f"P{product}" for product in range(shape[1])],
        period=period,
        store=store,
        price=prices.reshape(shape),
        quantity=sales.reshape(shape),
        cost=np.full(shape, np.nan),
        controls=np.zeros((*shape, 0)),
    )


def accuracy(family, seeds, **case):
    """The share of own elasticities that their intervals cover, and their mean relative error."""
    covered = []
    errors = []
    for seed in seeds:
        panel = as_panel(*simulate(family, seed, **case))
        mean, low, high = (np.diag(part) for part in Estimates(Model(family, panel)).elasticities)
        truth = own_elasticities(family, panel.mean_price)
        covered.append((low <= truth) & (truth <= high))
        errors.append(mean / truth - 1)
    return np.mean(covered), np.mean(errors)


def largest_score(model):
    """How far a fit of one store's counts is from its first-order conditions.

    This is the largest correlation of the weighted residuals with the change that a price's slope
    makes in the fitted sales. It uses differences, and none of the solver's own algebra.
    """
    panel = model.panel
    sales = panel.quantity

    def factor(theta):
        return model.curve.factor(theta, model.moves, panel.controls)

    shape = factor(model.theta)
    if model.curve.additive:  # least squares, above the floor
        weight = 1.0 * ((sales > 0) | (shape > 0))
        level = (weight * sales * shape).sum(axis=0) / (weight * shape**2).sum(axis=0)
    else:
        level = model.levels[0]
        for _ in range(30):
            weight = 1 / (level * shape + model.dispersion * (level * shape) ** 2)
            level = (weight * sales * shape).sum(axis=0) / (weight * shape**2).sum(axis=0)
    residuals = np.sqrt(weight) * (sales - level * shape)
    scale = np.sqrt(weight) / residuals.std(axis=0)
    residuals /= residuals.std(axis=0)

    scores = []
    for row, slope in np.ndindex(len(model.theta), len(panel.names)):
        step = np.zeros_like(model.theta)
        step[row, slope] = 1e-5
        change = scale * level * (factor(model.theta + step) - factor(model.theta - step))
        size = np.linalg.norm(change) * np.linalg.norm(residuals)
        scores.append(abs((change * residuals).sum()) / size if size else np.inf)
    return max(scores)


def print_row(*cells):
    print(*cells, sep=" | ", flush=True)


def coverage(seeds):
    print_row("Coverage (bias)", *FAMILIES)
    for name, case in CASES.items():
        found = [accuracy(family, seeds, **case) for family in FAMILIES]
        print_row(name, *(f"{covered:.1%} ({bias:+.1%})" for covered, bias in found))


def families(seeds):
    def share_right(family, **case):
        panels = (as_panel(*simulate(family, seed, **case)) for seed in seeds)
        return np.mean([Choice(panel).family == family for panel in panels])

    print_row("True family chosen", *FAMILIES)
    for noise, stores in ((0.5, 1), (0.1, 1), (0.1, 10)):
        shares = [share_right(family, noise=noise, stores=stores) for family in FAMILIES]
        print_row(f"Noise {noise}, stores {stores}", *(f"{share:.0%}" for share in shares))


def convergence(seeds):
    """Fit every family to each rough log, and fail if a fit wrongly claims to have converged."""
    panels = [as_panel(*rough_log(seed)) for seed in seeds]
    panels = [panel for panel in panels if panel.counted.all()]
    print_row("Family", "Converged", "Largest score", "Largest |elasticity|", "Narrowest interval")
    for family in FAMILIES:
        models = [Model(family, panel) for panel in panels]
        converged = [model for model in models if model.converged]
        own = [np.diagonal(Estimates(model).elasticities, 0, 1, 2) for model in converged]
        mean, low, high = np.hstack(own)
        score = max(map(largest_score, converged))
        print_row(
            family,
            f"{len(converged)} of {len(models)}",
            f"{score:.1e}",
            f"{np.abs(mean).max():.1f}",
            f"{(high - low).min():.3f}",
        )
        if score > 1e-3:
            raise SystemExit(f"The conditions of a converged {family} fit do not hold")


def alarms(family, seed, growth=0.0, **case):
    """The warnings about the table and about time that a dated log draws.

    Even seeds are weekly, and odd ones daily. ``growth`` is how much sales rise, in logarithms,
    from the first period to the last.
    """
    log = as_log(*simulate(family, seed, **case))
    period = log["period"]
    log["quantity"] = (log["quantity"] * np.exp(growth * period / period.max())).round()
    days = period * (1 if seed % 2 else 7)
    log["period"] = pd.Timestamp("2020-01-06") + pd.to_timedelta(days, "D")
    found = []
    panel, _ = read_log(log, Options(), found)
    return [*found, *time_warnings(Model("loglog", panel))]


def false_alarms(seeds):
    print("Logs with a warning, the families taking turns")
    growing = {"Growth of 20%, noise 0.1": {"noise": 0.1, "growth": np.log(1.2)}}
    for name, case in (CASES | growing).items():
        found = [texts for seed in seeds if (texts := alarms(FAMILIES[seed % 5], seed, **case))]
        example = found[0] if found else []
        print_row(name, f"{len(found)} of {len(seeds)}", *example)


def speed():
    cdl_env.fit("example")  # loads the libraries and compiled loops
    cases = {
        "5 products": ("loglog", {"stores": 1000, "products": 5}),
        "5 products, counts": (
            "logit",
            {"stores": 1000, "products": 5, "units": 5.0, "counts": True},
        ),
        "30 products": ("loglog", {"stores": 167, "products": 30}),
    }
    for name, (family, case) in cases.items():
        log = as_log(*simulate(family, 0, periods=200, **case))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "log.csv"
            log.round(2).to_csv(path, index=False)
            start = time.process_time()
            chosen = cdl_env.fit(path).demand
            took = time.process_time() - start
        print(f"{len(log):,} rows of CSV, {name}, {chosen}: {took:.1f} CPU seconds")


if __name__ == "__main__":
    measures = {
        "coverage": coverage,
        "families": families,
        "convergence": convergence,
        "alarms": false_alarms,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=[*measures, "speed"])
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=10_000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cdl_env.MarketWarning)
    if arguments.what == "speed":
        speed()
    else:
        first = arguments.first_seed
        measures[arguments.what](range(first, first + arguments.replications))
