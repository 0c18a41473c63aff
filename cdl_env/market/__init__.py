"""Demand curves, shocks, best responses, and the Nash and joint-monopoly prices.

Arrays have shape ``[markets, firms]`` unless a docstring says otherwise.
"""

from ..support.streams import Stream as Stream
from .demand import Demand as Demand
from .families import Exponential as Exponential
from .families import Linear as Linear
from .families import Logit as Logit
from .families import Loglog as Loglog
from .families import Semilog as Semilog
from .market import Market as Market
from .responses import SolverError as SolverError
from .rules.base import MarketRule as MarketRule
