"""Agents whose every price is a paid call to a server, and the log of those calls that a study keeps."""

from abc import abstractmethod
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Self

from ..agent import Agent, Observation
from ..errors import InputError


class RemoteAgent(Agent):
    """An agent that pays for each price. A study counts its calls first, and plays it in the study's own process.

    Attributes:
        max_calls: The most prices that a study may ask for, from all such agents together.
    """

    max_calls: int

    @abstractmethod
    def ask(self, observation: Observation) -> None:
        """Start the calls that ``act`` will wait for, so that seats are asked concurrently. This never raises."""


def remote_agents(agent: Agent) -> list[RemoteAgent]:
    """The agent itself if it is remote, or else the remote agents that it plays around."""
    if isinstance(agent, RemoteAgent):
        return [agent]
    inner = [each for each in vars(agent).values() if isinstance(each, Agent) and each is not agent]
    return [found for each in inner for found in remote_agents(each)]


class CallLog:
    """What the remote agents of one study share. A deep copy of an agent shares it too.

    Attributes:
        folder: Where an agent records its calls, unless it has a folder of its own.
        answers: The answer to each question, by the question's hash, so that none is paid for twice.
        paid, replayed: The tokens of each call's prompt and answer, if the server counts them. A call is replayed if a
            record held its answer.
        transcript: One row for each period of the remote seats in the first market.
        failure: The error that has stopped the calls, if any.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder
        self.answers: dict[str, Future[Any]] = {}
        self.paid: list[tuple[int | None, int | None]] = []
        self.replayed: list[tuple[int | None, int | None]] = []
        self.transcript: list[dict[str, Any]] = []
        self.failure: InputError | None = None
        self._pools: dict[int, ThreadPoolExecutor] = {}

    def pool(self, threads: int) -> ThreadPoolExecutor:
        """The threads of all agents that allow this many calls at once."""
        if threads not in self._pools:
            self._pools[threads] = ThreadPoolExecutor(threads, thread_name_prefix="cdl-call")
        return self._pools[threads]

    def close(self) -> None:
        """Start no more calls, and wait for those under way, whose answers have been paid for."""
        self.failure = self.failure or InputError("the study has ended")
        for pool in self._pools.values():
            pool.shutdown(cancel_futures=True)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return CallLog, (self.folder,)


#: The log of the study that is running in this thread.
study_log: ContextVar[CallLog | None] = ContextVar("study_log", default=None)
