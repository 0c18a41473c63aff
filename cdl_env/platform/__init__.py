"""The platform: it schedules price experiments, takes the firms' reports and answers with prices.

It never sees sales or a true demand curve, and works without the simulator.
"""

from .adaptive.mechanism import AdaptivePlatform
from .base import Platform
from .cdl import CDLPlatform
from .correlated import CorrelatedPlatform
from .estimation import Estimator
from .reports import Report, Reports
from .robust.mechanism import RobustPlatform, RobustV2Platform
from .signal import Signal

__all__ = [
    "AdaptivePlatform",
    "CDLPlatform",
    "CorrelatedPlatform",
    "Estimator",
    "Platform",
    "Report",
    "Reports",
    "RobustPlatform",
    "RobustV2Platform",
    "Signal",
]
