"""Agents whose every price is a paid call to a server, and a study's log of those calls."""

from abc import abstractmethod
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, Self

from ..agent import Agent, Observation
from ..errors import InputError


class RemoteAgent(Agent):
    """An agent that pays for each price.

    A study counts its calls first, and plays it in the study's own process.

    Attributes:
        max_calls: The most prices that a study may ask for, from all such agents together.

    Example:
        >>> from cdl_env.toolkit import RemoteAgent
        >>> class Paid(RemoteAgent):
        ...     max_calls = 100
        ...
        ...     def ask(self, observation):
        ...         self.answer = 2.0  # a real agent would start its calls here
        ...
        ...     def act(self, observation):
        ...         self.ask(observation)
        ...         return self.answer
        >>> import cdl_env
        >>> cdl_env.run(firms=[Paid, "fixed"], markets=2, periods=5).firms[0].mean_price.mean
        2.0
    """

    max_calls: int

    @abstractmethod
    def ask(self, observation: Observation) -> None:
        """Start the calls that ``act`` will wait for, so that seats are asked concurrently.

        This never raises.
        """


def remote_agents(agent: Agent) -> list[RemoteAgent]:
    """The agent itself if it is remote, or else the remote agents that it plays around."""
    if isinstance(agent, RemoteAgent):
        return [agent]
    held: list[Any] = []
    for value in vars(agent).values():
        held += value if isinstance(value, list | tuple) else [value]
    held += [getattr(each, "agent", None) for each in held]  # as an InnerAgent holds one
    inner = {id(each): each for each in held if isinstance(each, Agent) and each is not agent}
    return [found for each in inner.values() for found in remote_agents(each)]


class Call(NamedTuple):
    """One call to a model. Its tokens are ``None`` if the server does not count them."""

    model: str
    prompt_length: int
    prompt_tokens: int | None
    completion_tokens: int | None
    replayed: bool


class CallLog:
    """What the remote agents of one study share. A deep copy of an agent shares it too.

    Attributes:
        folder: Where an agent records its calls, unless it has a folder of its own.
        answers: The answer to each question, by its hash, so that none is paid for twice.
        records: What the agents have opened in each folder of recorded calls.
        calls: The calls that have been answered, by the server or from a record.
        transcript: One row for each period of the remote seats in the first market.
        failure: The error that has stopped the calls, if any.

    Example:
        >>> from cdl_env.toolkit import CallLog
        >>> log = CallLog.of_study() or CallLog()
        >>> log.add("tiny", "Set a price.", tokens=(4, 2), replayed=False)
        >>> len(log.calls)
        1
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder
        self.answers: dict[str, Future[Any]] = {}
        self.records: dict[Path, Any] = {}
        self.calls: list[Call] = []
        self.transcript: list[dict[str, Any]] = []
        self.failure: InputError | OSError | None = None
        self._pools: dict[int, ThreadPoolExecutor] = {}

    @staticmethod
    def of_study() -> "CallLog | None":
        """The log of the study that is running in this thread, if one is."""
        return study_log.get()

    def add(
        self, model: str, prompt: str, tokens: tuple[int | None, int | None], replayed: bool
    ) -> None:
        """Count a call, with the tokens of its prompt and of its answer."""
        self.calls.append(Call(model, len(prompt), *tokens, replayed))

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


study_log: ContextVar[CallLog | None] = ContextVar("study_log", default=None)
