"""Suites: named sets of scenarios, on which agents are scored and trained."""

from .loading import is_suite as is_suite
from .loading import load_suite as load_suite
from .published import SUITE_NAMES as SUITE_NAMES
from .suite import Suite as Suite
