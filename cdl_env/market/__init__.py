"""Demand curves, shocks, best responses, and the Nash and joint-monopoly prices.

Arrays have shape ``[markets, firms]`` unless a docstring says otherwise.
"""

from ..support.streams import Stream
from .demand import Demand
from .families import Exponential, Linear, Logit, Loglog, Semilog
from .market import Market
from .nash import SolverError
from .rules.base import MarketRule

__all__ = [
    "Demand",
    "Exponential",
    "Linear",
    "Logit",
    "Loglog",
    "Market",
    "MarketRule",
    "Semilog",
    "SolverError",
    "Stream",
]
