"""A small synthetic log, for ``cdl fit example``."""

import os
from typing import Any

import numpy as np
import pandas as pd

PRODUCTS = ("Aroma", "Bold", "Crema")
#: Of the row's sales in the column's price.
ELASTICITIES = np.array([[-3.0, 0.5, 0.3], [0.6, -2.6, 0.4], [0.3, 0.5, -3.4]])
_PRICES = np.array([5.5, 7.0, 4.5])
_COSTS = np.array([3.8, 4.2, 3.2])
_UNITS = np.array([400.0, 250.0, 600.0])
_STORE_SIZES = {"North": 1.3, "South": 0.7}
_WEEKS = 104
_NOISE = 0.3


def is_example(log: Any) -> bool:
    """Whether ``log`` is the word ``example``, and no file has that name."""
    is_path = isinstance(log, str | os.PathLike)
    return is_path and os.fspath(log) == "example" and not os.path.isfile(log)


def example_log() -> pd.DataFrame:
    """Two years of weekly sales of three coffees in two stores, under log-log demand."""
    random = np.random.RandomState(0)  # NumPy promises that this generator's numbers never change
    shape = (_WEEKS, len(_STORE_SIZES), len(PRODUCTS))
    steps = random.choice([0.75, 0.9, 1.0, 1.1, 1.2], shape, p=[0.1, 0.15, 0.4, 0.25, 0.1])
    price = (_PRICES * steps).round(1) - 0.01
    sizes = np.array(list(_STORE_SIZES.values()))
    mean = sizes[:, None] * _UNITS * np.exp(np.log(price / _PRICES) @ ELASTICITIES.T)
    sales = mean * random.lognormal(-(_NOISE**2) / 2, _NOISE, shape)

    weeks = pd.date_range("2024-01-01", periods=_WEEKS, freq="7D").strftime("%Y-%m-%d")
    rows = pd.MultiIndex.from_product(
        [weeks, list(_STORE_SIZES), PRODUCTS], names=["date", "store", "product"]
    )
    columns = {
        "price": price.round(2).ravel(),
        "quantity": sales.round().astype(int).ravel(),
        "cost": np.broadcast_to(_COSTS, shape).ravel(),
    }
    return pd.DataFrame(columns, rows).reset_index()
