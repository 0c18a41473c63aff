"""The agent: a prompt for each market in each period, and one answer to each."""

import hashlib
import json
from collections import deque
from concurrent.futures import Future
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from cdl_env.agent import Observation, Outcome, Seat
from cdl_env.errors import InputError, describe
from cdl_env.plugins.remote import CallLog, RemoteAgent, study_log

from . import prompt, record
from .answer import Choice, read_answer
from .endpoint import Endpoint, Reply, endpoint_url

_SHOWN = 1000  # how many of a malformed answer's last characters an error shows


class LLM(RemoteAgent):
    """Asks a language model for each price, through any OpenAI-compatible chat endpoint. Calls cost money.

    Each market and period is one fresh call. The model remembers only the history and the notes in its prompt.

    Args:
        model: The model's name on the server.
        base_url: The server's address. The default is OPENAI_BASE_URL, or else OpenAI's.
        goal: The sentence that tells the model what to aim for.
        template: The text of the whole prompt, with fields such as {goal} and {history}.
        history: How many past periods the prompt shows.
        temperature: The sampling temperature, or none for the server's own.
        max_tokens: The most tokens in an answer.
        enrolled: Whether it joins the platform, and is shown the recommended price.
        max_calls: The most prices that a study may ask for. A larger study is refused before its first call.
        concurrency: The most calls at once, over markets and seats.
        retries: How often a failed call, or a malformed answer, is tried again.
        timeout: How many seconds to wait for an answer.
        record: A folder that keeps every call, for replay. With --out, the default is its subfolder record.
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
            endpoint_url(base_url), model, temperature, max_tokens, timeout, retries
        )
        self._goal, self._template = goal, prompt.TEMPLATE if template is None else template
        prompt.check_template(self._template)
        self._history_length, self._concurrency = history, concurrency
        self._record = None if record is None else record.expanduser().absolute()
        self.max_calls, self.enrolment = max_calls, "learner" if enrolled else "none"
        self._log = (
            CallLog()
        )  # outside a study, as in an environment, the limit holds for the agent's whole life

    def start(self, seat: Seat) -> None:
        self._log = study_log.get() or self._log
        if self._record is not None:
            record.prepare(self._record)
        self._period = 0
        self._notes = [""] * seat.markets
        self._history: list[deque[str]] = [
            deque(maxlen=self._history_length) for _ in range(seat.markets)
        ]
        self._asked: dict[int, Future[Choice]] | None = None
        self._transcribes = not self._log.answers  # only the first line-up to play does

    def ask(self, observation: Observation) -> None:
        if self._asked is not None:
            return
        # Its price cannot change out of turn, and nobody sees it without stock, so neither is worth a call.
        in_stock = (
            np.ones(self.seat.markets, bool) if observation.stock is None else observation.stock > 0
        )
        wanted = in_stock & observation.my_turn
        self._asked = {
            market: self._submit(market, observation) for market in np.flatnonzero(wanted).tolist()
        }

    def act(self, observation: Observation) -> ArrayLike:
        self.ask(observation)
        asked, self._asked = self._asked or {}, None
        prices = observation.prices[:, self.seat.firm].copy()
        for market, answered in asked.items():
            prices[market], self._notes[market], *_ = answered.result()
        self._first_call = asked[0].result()[2:] if 0 in asked else ("", "")  # for the transcript
        return prices

    def observe(self, outcome: Outcome) -> None:
        self._period += outcome.periods
        for market, history in enumerate(self._history):
            history.append(prompt.history_line(self.seat, market, self._period, outcome))
        if self._transcribes:
            firm, prices = self.seat.firm, outcome.prices[0]
            row = {
                "period": self._period,
                "firm": firm,
                "model": self._endpoint.model,
                "price": float(prices[firm]),
            }
            row["rival_prices"] = ", ".join(f"{price:.6g}" for price in prices[self.seat.rivals])
            row["sales"], row["profit"] = float(outcome.sales[0]), float(outcome.profit[0])
            row["prompt"], row["answer"] = self._first_call
            self._log.transcript.append(row)

    def __getstate__(self) -> dict[str, Any]:
        """A copy has notes and history of its own. It shares the answers, so it pays only where its prompts differ."""
        return vars(self) | {"_asked": None, "_transcribes": False}

    def _submit(self, market: int, observation: Observation) -> Future[Choice]:
        """Start one market's call, unless this very question has been asked before."""
        seat, endpoint, log = self.seat, self._endpoint, self._log
        fields = prompt.seat_fields(seat, market) | {
            "goal": self._goal,
            "period": str(observation.period + 1),
            "notes": self._notes[market] or "(none)",
            "history": "\n".join(self._history[market]) or "(none)",
            "situation": prompt.situation(seat, market, observation),
        }
        question = {
            name: getattr(endpoint, name) for name in ("url", "model", "temperature", "max_tokens")
        }
        question |= {
            "stream": int(seat.random.keys[market]),  # stands for the seed and the market's number
            "firm": seat.firm,
            "period": observation.period + 1,
            "prompt": prompt.filled(self._template, fields),
        }
        if (key := _hash(question)) not in log.answers:
            limits = float(seat.min_price[market]), float(seat.max_price[market])
            log.answers[key] = log.pool(self._concurrency).submit(
                self._answer, question, limits, len(log.answers)
            )
        return log.answers[key]

    def _answer(
        self, question: dict[str, Any], limits: tuple[float, float], asked_before: int
    ) -> Choice:
        """Runs in a thread. The first failure stops all further calls, and every waiting market raises it."""
        try:
            if asked_before >= self.max_calls:
                raise InputError(
                    f"it has asked for {self.max_calls:,} prices. To go on, raise the option max_calls"
                )
            return self._until_readable(question, limits)
        except Exception as error:
            self._log.failure = self._log.failure or InputError(describe(error))
            raise self._log.failure from None

    def _until_readable(self, question: dict[str, Any], limits: tuple[float, float]) -> Choice:
        """Ask again while the answer is malformed. Replayed answers use up no tries, so a stopped run can go on."""
        attempt, tries = 0, 0
        while True:
            text = (prompt.REMINDER if attempt else "") + question["prompt"]
            reply, replayed = self._reply(question | {"prompt": text, "attempt": attempt})
            if (choice := read_answer(text, reply.answer, reply.cut_off, *limits)) is not None:
                return choice
            attempt, tries = attempt + 1, tries + (not replayed)
            if tries > self._endpoint.retries:
                remedy = (
                    "It was cut off, so raise max_tokens"
                    if reply.cut_off
                    else "Try another model or template"
                )
                raise InputError(
                    f"{question['model']!r} gave {tries} answers in period {question['period']}, and none ended with a "
                    f"line like 'PRICE: 1.75'. The last was {reply.answer[-_SHOWN:]!r}. {remedy}"
                )

    def _reply(self, question: dict[str, Any]) -> tuple[Reply, bool]:
        """The reply to one call, and whether it came from the record."""
        if self._log.failure is not None:
            raise self._log.failure
        folder = self._record or self._log.folder
        path = None if folder is None else folder / f"{_hash(question)}.json"
        recorded = None if path is None else record.load(path)
        reply = recorded or self._endpoint.call(question["prompt"])
        if path is not None and recorded is None:
            record.save(path, question, reply)
        (self._log.replayed if recorded else self._log.paid).append(
            (reply.prompt_tokens, reply.completion_tokens)
        )
        return reply, recorded is not None


def _hash(question: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(question, sort_keys=True).encode()).hexdigest()[:32]
