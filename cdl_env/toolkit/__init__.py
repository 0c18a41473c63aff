"""What the built-in agents are made of, for authors of their own.

A built-in agent imports only public names, so you can copy its file and change it. ``Floats``,
``Ints`` and ``Bools`` are the types of NumPy arrays.
"""

from ..market.commitment import best_commitments
from ..platform.regression import LeastSquares, coefficients, update
from ..plugins.remote import CallLog, RemoteAgent
from ..qlearning.grids import calvano_grids, check_size, even_grid, profits_against_random
from ..qlearning.q_rule import QTables
from ..qlearning.states import PriceMemory
from ..simulation.inner import InnerAgent
from ..support.arrays import Bools, Floats, Ints, kernel
from ..support.grid import on_grid
from ..support.storage import write_json
from .price_grid import PriceGrid

__all__ = [
    "Bools",
    "CallLog",
    "Floats",
    "InnerAgent",
    "Ints",
    "LeastSquares",
    "PriceGrid",
    "PriceMemory",
    "QTables",
    "RemoteAgent",
    "best_commitments",
    "calvano_grids",
    "check_size",
    "coefficients",
    "even_grid",
    "kernel",
    "on_grid",
    "profits_against_random",
    "update",
    "write_json",
]
