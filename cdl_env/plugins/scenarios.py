"""The user's code that a scenario names."""

import os
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from ..errors import checked
from ..scenario import Scenario
from .agents import build_agents
from .files import code_files
from .snapshot import absolute, relative_to


def market_files(scenario: Scenario) -> list[Path]:
    """The source files of a scenario's demand, market rules and mechanism. This loads them."""
    parts: list[tuple[str, Any]] = [
        ("market.demand", scenario.market.demand),
        ("platform.mechanism", scenario.platform.mechanism),
    ]
    parts += [("market.rules", rule) for rule in scenario.market.rules or ()]
    return [file for key, named in parts for file in checked(key, code_files, named)]


class UserFiles:
    """Lets an object that plays a scenario be unpickled by another process, in another folder.

    Unpickling this loads the scenario's files. So it must come before any attribute that holds
    their classes.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._folder = os.fspath(absolute("."))

    def in_place(self) -> AbstractContextManager[None]:
        """Make relative paths start from the folder in which this was created."""
        return relative_to(self._folder)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        with self.in_place():
            market_files(self._scenario)
            build_agents(self._scenario)
