"""What the built-in agents are made of, for authors of their own.

A built-in agent imports only public names, so you can copy its file and change it.
"""

from .platform.regression import LeastSquares, coefficients, update
from .support.arrays import Bools, Floats, Ints, kernel
from .support.grid import on_grid

__all__ = [
    "Bools",
    "Floats",
    "Ints",
    "LeastSquares",
    "coefficients",
    "kernel",
    "on_grid",
    "update",
]
