"""The suites' former place, until its users import ``cdl_env.suites``."""

from typing import Any

from ... import suites
from ...suites import SUITE_NAMES as SUITE_NAMES
from ...suites import Suite as Suite


def load_suite(suite: Any = None, **overrides: Any) -> Suite:
    return suites.load_suite(suite, **overrides).markets_only()
