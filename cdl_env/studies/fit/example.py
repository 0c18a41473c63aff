"""A small synthetic log, for ``cdl fit example``."""

import numpy as np
import pandas as pd

NAME = "example"
PRODUCTS = ("Aroma", "Bold", "Crema")
#: Of the row's sales in the column's price.
ELASTICITIES = np.array([[-3.0, 0.5, 0.3], [0.6, -2.6, 0.4], [0.3, 0.5, -3.4]])
_PRICES, _COSTS, _UNITS = np.array([[5.5, 7.0, 4.5], [3.8, 4.2, 3.2], [400, 250, 600]])
_STORES = {"North": 1.3, "South": 0.7}
_WEEKS, _NOISE = 104, 0.3


def example_log() -> pd.DataFrame:
    """Two years of weekly sales of three coffees in two stores, with log-log demand and lognormal noise."""
    random = np.random.RandomState(0)  # NumPy promises that this generator's numbers never change
    shape = (_WEEKS, len(_STORES), len(PRODUCTS))
    steps = random.choice([0.75, 0.9, 1.0, 1.1, 1.2], shape, p=[0.1, 0.15, 0.4, 0.25, 0.1])
    price = (_PRICES * steps).round(1) - 0.01
    mean = (
        np.array(list(_STORES.values()))[:, None]
        * _UNITS
        * np.exp(np.log(price / _PRICES) @ ELASTICITIES.T)
    )
    sales = mean * random.lognormal(-(_NOISE**2) / 2, _NOISE, shape)
    weeks = pd.date_range("2024-01-01", periods=_WEEKS, freq="7D").strftime("%Y-%m-%d")
    rows = pd.MultiIndex.from_product(
        [weeks, list(_STORES), PRODUCTS], names=["date", "store", "product"]
    )
    columns = {
        "price": price.round(2),
        "quantity": sales.round().astype(int),
        "cost": np.broadcast_to(_COSTS, shape),
    }
    return pd.DataFrame(
        {name: values.ravel() for name, values in columns.items()}, rows
    ).reset_index()
