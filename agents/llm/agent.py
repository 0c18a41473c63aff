"""The agent: a prompt for each market in each period, and one answer to each."""

from collections import deque
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from cdl_env.agent import Observation, Outcome, Seat
from cdl_env.errors import InputError, describe
from cdl_env.toolkit import CallLog, RemoteAgent

from . import prompt
from .answer import Choice, read_answer
from .endpoint import Endpoint, endpoint_url
from .record import Question, Record
from .reply import Reply

_SHOWN = 1000  # how many of a malformed answer's last characters an error shows


class LLM(RemoteAgent):
    """Asks a language model for each price, on any OpenAI-compatible server. Calls cost money.

    Each market and period is one fresh call. The model remembers only the history and the notes in
    its prompt.

    Args:
        model: The model's name on the server.
        base_url: The server's address. The default is OPENAI_BASE_URL, or else OpenAI's.
        goal: The sentence that tells the model what to aim for.
        template: The text of the whole prompt, with fields such as {goal} and {history}.
        history: How many past periods the prompt shows.
        temperature: The sampling temperature, or none for the server's own.
        max_tokens: The most tokens in an answer.
        enrolled: Whether it joins the platform, and is shown the recommended price.
        max_calls: The most prices that a study may ask for. A larger study is refused before its
            first call.
        concurrency: The most calls at once, over markets and seats.
        retries: How often a failed call, or a malformed answer, is tried again.
        timeout: How many seconds to wait for an answer.
        record: A folder that keeps every call, for replay. With --out, the default is its
            subfolder record.

    Example:
        >>> import cdl_env
        >>> firm = cdl_env.Firm("llm", model="NAME", base_url="http://127.0.0.1:8000/v1")
        >>> cdl_env.load_scenario("linear", firms=[firm, "cdl"]).firms[0].name
        'llm'
    """

    caveat = (
        "Its prices are samples from a language model, so only a replay of its record repeats them."
    )

    def __init__(
        self,
        model: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)],
        base_url: str | None = None,
        goal: str = prompt.GOAL,
        template: str | None = None,
        history: Annotated[int, Field(ge=0)] = 30,
        temperature: Annotated[float, Field(ge=0)] | None = 1.0,
        max_tokens: Annotated[int, Field(ge=1)] | None = None,
        enrolled: bool = False,
        max_calls: Annotated[int, Field(ge=0)] = 2000,
        concurrency: Annotated[int, Field(ge=1, le=256)] = 8,
        retries: Annotated[int, Field(ge=0, le=20)] = 3,
        timeout: Annotated[float, Field(gt=0)] = 120.0,
        record: Path | None = None,
    ) -> None:
        self._endpoint = Endpoint(
            url=endpoint_url(base_url),
            model=model,
            temperature=temperature,
            max_tokens=max_tokens,
            timeout=timeout,
            retries=retries,
        )
        self._goal = goal
        self._template = prompt.TEMPLATE if template is None else template
        prompt.check_template(self._template)
        self._history_length = history
        self._concurrency = concurrency
        self._own_folder = None if record is None else record.expanduser().absolute()
        self.max_calls = max_calls
        self.enrolment = "learner" if enrolled else "none"
        # Outside a study, as in an environment, max_calls holds for the agent's whole life.
        self._log = CallLog()

    def start(self, seat: Seat) -> None:
        self._log = CallLog.of_study() or self._log
        if self._record is not None and self._own_folder is not None:
            self._record.check_writable()
        self._period = 0
        self._notes = [""] * seat.markets
        self._history: list[deque[str]] = [
            deque(maxlen=self._history_length) for _ in range(seat.markets)
        ]
        self._features = [""] * seat.markets  # this period's, as the history will show them
        self._asked: dict[int, Future[Choice]] | None = None
        self._first_choice: Choice | None = None  # this period's in market 0, for the transcript
        self._transcribes = not self._log.answers  # only the first line-up to play does

    def ask(self, observation: Observation) -> None:
        if self._asked is not None:
            return
        # A price cannot change out of turn, and nobody sees it without stock: neither needs a call.
        wanted = np.ones(self.seat.markets, bool) & observation.my_turn
        if observation.stock is not None:
            wanted &= observation.stock > 0
        markets = np.flatnonzero(wanted).tolist()
        self._asked = {market: self._submit(market, observation) for market in markets}

    def act(self, observation: Observation) -> ArrayLike:
        self.ask(observation)
        asked = self._asked or {}
        self._asked = None
        choices = {market: answer.result() for market, answer in asked.items()}
        prices = observation.prices[:, self.seat.firm].copy()
        for market, choice in choices.items():
            prices[market] = choice.price
            self._notes[market] = choice.notes
        self._first_choice = choices.get(0)
        self._features = [prompt.features(market, observation) for market in range(len(prices))]
        return prices

    def observe(self, outcome: Outcome) -> None:
        self._period += outcome.periods
        for market, history in enumerate(self._history):
            line = prompt.history_line(self.seat, market, self._period, outcome)
            history.append(f"{line}; {self._features[market]}" if self._features[market] else line)
        if self._transcribes:
            self._log.transcript.append(self._transcript_row(outcome))

    def __getstate__(self) -> dict[str, Any]:
        """A copy has its own notes and history, but shares the answers that have been paid for."""
        return vars(self) | {"_asked": None, "_transcribes": False}

    @property
    def _record(self) -> Record | None:
        folder = self._own_folder or self._log.folder
        return None if folder is None else self._log.records.setdefault(folder, Record(folder))

    def _transcript_row(self, outcome: Outcome) -> dict[str, Any]:
        """What happened in the first market."""
        prices = outcome.prices[0]
        choice = self._first_choice
        return {
            "period": self._period,
            "firm": self.seat.firm,
            "model": self._endpoint.model,
            "price": float(prices[self.seat.firm]),
            "rival_prices": ", ".join(f"{price:.6g}" for price in prices[self.seat.rivals]),
            "sales": float(outcome.sales[0]),
            "profit": float(outcome.profit[0]),
            "prompt": choice.prompt if choice else "",
            "answer": choice.answer if choice else "",
        }

    def _question(self, market: int, observation: Observation) -> Question:
        fields = prompt.seat_fields(self.seat, market) | {
            "goal": self._goal,
            "period": str(observation.period + 1),
            "notes": self._notes[market] or "(none)",
            "history": "\n".join(self._history[market]) or "(none)",
            "situation": prompt.situation(self.seat, market, observation),
        }
        return Question(
            url=self._endpoint.url,
            model=self._endpoint.model,
            temperature=self._endpoint.temperature,
            max_tokens=self._endpoint.max_tokens,
            stream=int(self.seat.random.keys[market]),
            firm=self.seat.firm,
            period=observation.period + 1,
            prompt=prompt.filled(self._template, fields),
        )

    def _submit(self, market: int, observation: Observation) -> Future[Choice]:
        """Start one market's call, unless this very question has been asked before."""
        question = self._question(market, observation)
        answers = self._log.answers
        if question.key not in answers:
            limits = float(self.seat.min_price[market]), float(self.seat.max_price[market])
            threads = self._log.pool(self._concurrency)
            answers[question.key] = threads.submit(self._answer, question, limits, len(answers))
        return answers[question.key]

    def _answer(self, question: Question, limits: tuple[float, float], asked_before: int) -> Choice:
        """Runs in a thread. The first failure stops all calls, and every market raises it."""
        try:
            if asked_before >= self.max_calls:
                raise InputError(
                    f"it has asked for {self.max_calls:,} prices. "
                    "To go on, raise the option max_calls"
                )
            return self._until_readable(question, limits)
        except Exception as error:
            failure = error if isinstance(error, OSError) else InputError(describe(error))
            self._log.failure = self._log.failure or failure
            raise self._log.failure from None

    def _until_readable(self, first: Question, limits: tuple[float, float]) -> Choice:
        """Ask again while the answer is malformed.

        Replayed answers use up no tries, so that a run that was stopped can go on.
        """
        question = first
        tries = 0
        while True:
            reply, replayed = self._reply(question)
            choice = read_answer(question.prompt, reply, *limits)
            if choice is not None:
                return choice
            if not replayed:
                tries += 1
            if tries > self._endpoint.retries:
                raise InputError(
                    f"{question.model!r} gave {tries} answers in period {question.period}, and "
                    "none ended with a line like 'PRICE: 1.75'. The last was "
                    f"{reply.answer[-_SHOWN:]!r}. {_remedy(reply, question.max_tokens)}"
                )
            reminded = prompt.REMINDER + first.prompt
            question = replace(first, prompt=reminded, attempt=question.attempt + 1)

    def _reply(self, question: Question) -> tuple[Reply, bool]:
        """The reply to one call, and whether it came from the record."""
        if self._log.failure is not None:
            raise self._log.failure
        reply = self._record.find(question) if self._record else None
        replayed = reply is not None
        if reply is None:
            reply = self._endpoint.call(question.prompt)
        tokens = reply.prompt_tokens, reply.completion_tokens
        self._log.add(question.model, question.prompt, tokens, replayed)
        if self._record and not replayed:
            self._record.save(question, reply)
        return reply, replayed


def _remedy(reply: Reply, max_tokens: int | None) -> str:
    """What to do about a malformed answer."""
    if not reply.cut_off:
        return "Try another model or template"
    if reply.finish_reason != "length":
        return f"The server ended it with {reply.finish_reason!r:.40}. Try another goal or model"
    more_context = "lower the option history, or give the server a longer context"
    if max_tokens is None:
        return f"The server cut it off, so set a high max_tokens, or {more_context}"
    if reply.completion_tokens is not None and reply.completion_tokens < max_tokens:
        return f"It was cut off before max_tokens, so {more_context}"
    return "It was cut off, so raise max_tokens"
