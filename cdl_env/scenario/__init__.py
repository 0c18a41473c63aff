"""Scenarios: who plays, in which markets, under which platform, and for how long."""

from .firm import Firm as Firm
from .loading import ScenarioLike as ScenarioLike
from .loading import load_scenario as load_scenario
from .loading import preset_names as preset_names
from .market import MarketSpec as MarketSpec
from .market import Noise as Noise
from .schema import Enforcement as Enforcement
from .schema import PlatformSpec as PlatformSpec
from .schema import Scenario as Scenario
from .values import Uniform as Uniform
