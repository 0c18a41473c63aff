"""Counting a study's paid calls before the first is made, and reporting them after the last."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..plugins.agents import build_agent
from ..plugins.remote import CallLog, remote_agents, study_log
from ..plugins.snapshot import holding
from ..scenario import Firm, Scenario
from ..support.progress import note

#: Agents, each with how many prices it sets.
Decisions = Iterable[tuple[Firm, int]]


def decisions_in(scenario: Scenario, times: int = 1) -> list[tuple[Firm, int]]:
    """How many prices each seat sets if all of a scenario's markets are played this many times."""
    market, firms = scenario.market, len(scenario.firms)
    turns = zip(
        np.full(firms, market.reprice_offset or 0),
        np.full(firms, market.reprice_every or 1),
        strict=True,
    )
    counts = [
        len(range(offset, scenario.periods, every)) * scenario.markets * times
        for offset, every in turns
    ]
    return list(zip(scenario.firms, counts, strict=True))


def check_calls(decisions: Decisions) -> None:
    """Refuse a study whose remote agents would make more calls than one of them allows."""
    remote = [
        (agent, count) for firm, count in decisions for agent in remote_agents(build_agent(firm))
    ]
    calls, limit = (
        sum(count for _, count in remote),
        min((agent.max_calls for agent, _ in remote), default=0),
    )
    if calls > limit:
        raise InputError(
            f"max_calls: this study would make up to {calls:,} calls to a language model, and the limit is {limit:,}. "
            f"Use fewer markets or periods, or give each llm agent the option max_calls={calls}"
        )


@contextmanager
def logging_calls(out: Path | None) -> Iterator[CallLog]:
    """The log for a study's calls. A study that another runs, as training does for its scores, shares the other's."""
    if (outer := study_log.get()) is not None:
        yield outer
        return
    log = CallLog(None if out is None else out / "record")
    try:
        with holding(study_log, log):
            yield log
    finally:
        log.close()
        if log.paid or log.replayed:
            tokens = sum(count or 0 for call in log.paid for count in call)
            note(
                f"This run made {len(log.paid):,} new calls ({tokens:,} tokens) and replayed {len(log.replayed):,}."
            )


def calls_summary(log: CallLog) -> dict[str, int | None]:
    """The calls and tokens behind the results, replayed or not. Tokens are null if the server did not report them."""
    calls = log.paid + log.replayed
    prompts, answers = (
        None if None in counts else sum(counts) for counts in zip(*calls, strict=True)
    )
    return {"calls": len(calls), "prompt_tokens": prompts, "completion_tokens": answers}
