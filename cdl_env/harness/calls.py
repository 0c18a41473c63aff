"""Counting a study's paid calls before the first is made, and reporting them after the last."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..plugins.agents import build_agent
from ..plugins.remote import Call, CallLog, remote_agents, study_log
from ..plugins.snapshot import holding
from ..scenario import Firm, Scenario
from ..support.progress import note

#: Agents, each with how many prices it sets.
Decisions = Iterable[tuple[Firm, int]]
#: The subfolder of a study's folder that keeps its calls.
RECORD = "record"
_SMALLEST_CONTEXT = 128  # tokens; a server that counts fewer is giving a stand-in
_MOST_CHARACTERS_PER_TOKEN = 10  # English has about four, and numbers have fewer


def decisions_in(scenario: Scenario, times: int = 1) -> list[tuple[Firm, int]]:
    """How many prices each seat sets if all of a scenario's markets are played this many times."""
    seats = len(scenario.firms)
    offsets = np.full(seats, scenario.market.reprice_offset or 0)
    gaps = np.full(seats, scenario.market.reprice_every or 1)
    decisions = []
    for firm, offset, gap in zip(scenario.firms, offsets, gaps, strict=True):
        turns = len(range(offset, scenario.periods, gap))
        decisions.append((firm, turns * scenario.markets * times))
    return decisions


def check_calls(decisions: Decisions) -> None:
    """Refuse a study whose remote agents would make more calls than one of them allows."""
    calls = 0
    limits = []
    for firm, count in decisions:
        for agent in remote_agents(build_agent(firm)):
            calls += count
            limits.append(agent.max_calls)
    if limits and calls > min(limits):
        raise InputError(
            f"max_calls: this study would make up to {calls:,} calls to a language model, and the "
            f"limit is {min(limits):,}. Use fewer markets or periods, or give each llm agent the "
            f"option max_calls={calls}"
        )


@contextmanager
def logging_calls(out: Path | None) -> Iterator[CallLog]:
    """The log for a study's calls.

    A study that another runs, as training does for its scores, shares the other's.
    """
    outer = study_log.get()
    if outer is not None:
        yield outer
        return
    log = CallLog(None if out is None else out / RECORD)
    try:
        with holding(study_log, log):
            yield log
    except InputError:
        if isinstance(log.failure, OSError):  # a full disk is not the agent's fault
            raise log.failure from None
        raise
    finally:
        log.close()
        if log.calls:
            _note_cost(log.calls)


def _note_cost(calls: Sequence[Call]) -> None:
    paid = [call for call in calls if not call.replayed]
    tokens = sum((call.prompt_tokens or 0) + (call.completion_tokens or 0) for call in paid)
    replayed = len(calls) - len(paid)
    note(f"This run made {len(paid):,} new calls ({tokens:,} tokens) and replayed {replayed:,}.")


def calls_summary(calls: Sequence[Call]) -> dict[str, int | None]:
    """The calls and tokens behind the results. Tokens are null if the server did not count them."""
    summary: dict[str, int | None] = {"calls": len(calls)}
    for name in ("prompt_tokens", "completion_tokens"):
        counts = [getattr(call, name) for call in calls]
        summary[name] = None if None in counts else sum(counts)
    return summary


def call_warnings(calls: Sequence[Call]) -> list[str]:
    """A warning for each model whose server dropped a part of its prompts without saying so."""
    warnings = []
    for model in sorted({call.model for call in calls}):
        counted = {call.prompt_length: call.prompt_tokens for call in calls if call.model == model}
        if _cut_short(counted):
            longest = max(counted)
            warnings.append(
                f"The server seems to have cut prompts short, so {model!r} did not see all of "
                f"them: it counted only {counted[longest]:,} tokens in {longest:,} characters. "
                "Lower the option history. Or give the server a longer context, and name a new "
                "folder as the option record, so that these answers are not replayed."
            )
    return warnings


def _cut_short(tokens_by_length: dict[int, int | None]) -> bool:
    """Whether the count of tokens stopped growing with the prompts, or is too low for any text."""
    lengths = sorted(tokens_by_length)
    tokens = tokens_by_length[lengths[-1]]
    if tokens is None or tokens < _SMALLEST_CONTEXT:
        return False
    alike = [length for length in lengths if tokens_by_length[length] == tokens]
    stopped = len(alike) >= 3 and alike[-3:] == lengths[-3:] and alike[-1] > 1.1 * alike[0]
    return stopped or lengths[-1] > _MOST_CHARACTERS_PER_TOKEN * tokens
