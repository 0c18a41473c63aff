"""An agent inside another agent."""

from pathlib import Path
from typing import Any

from ..agent import OwnerAgent
from ..errors import InputError
from ..plugins.agents import agent_files, own_platform
from ..scenario import Firm
from .driver import Driver


class InnerAgent(Driver):
    """Plays an agent for another one that wraps it, exactly as a match would.

    Pass on ``start``, ``act``, ``observe`` and ``report``. ``act`` calls the inner agent only from
    the period ``due``, and otherwise gives the prices that it holds. After ``move(rows)`` it plays
    those markets alone. The agent itself is the attribute ``agent``.

    Args:
        agent: A name, ``name:key=value``, a table, a class or a ``Firm``.
        option: The name of the wrapper's option that gave it, for errors.

    Example:
        >>> import cdl_env
        >>> from cdl_env.toolkit import InnerAgent
        >>> class Dearer(cdl_env.Agent):
        ...     def __init__(self, base="myopic"):
        ...         self.inner = InnerAgent(base, "base")
        ...     def start(self, seat):
        ...         self.inner.start(seat)
        ...     def act(self, observation):
        ...         return 1.05 * self.inner.act(observation)
        ...     def observe(self, outcome):
        ...         self.inner.observe(outcome)
        >>> cdl_env.check_agent(Dearer)
    """

    def __init__(self, agent: Any, option: str) -> None:
        try:
            self._named = Firm.of(agent)
            super().__init__(self._named, firm=0)
            if own_platform(self._named) is not None:
                raise InputError(
                    f"{self._named.label} brings a platform, which only a whole seat can. Write "
                    "cdl here, and give the outer agent the option mechanism"
                )
            if isinstance(self.agent, OwnerAgent):
                raise InputError(
                    f"{self.label} prices all of an owner's products, so an agent for one product "
                    "cannot wrap it. Name it in the owner's seats itself"
                )
        except ValueError as error:
            raise InputError(f"{option}: {error}") from error

    def files(self) -> list[Path]:
        """The files that its behaviour depends on, for the wrapper's own ``files``."""
        return agent_files(self._named)
