"""Reading a server's reply, as the chat-completions reference and the common servers define it."""

from dataclasses import dataclass
from typing import Any

#: How servers say that the model ended its answer itself. A few give no reason at all.
_FINISHED = {"", "stop", "stop_sequence", "end_turn", "eos", "eos_token"}
_OUT_OF_TOKENS = {"length", "max_tokens", "model_length"}


@dataclass(frozen=True)
class Reply:
    """A model's answer.

    Attributes:
        cut_off: Whether it ended in any other way than normally.
        prompt_tokens, completion_tokens: ``None`` if the server does not count them.
        finish_reason: What cut it off, if anything: ``"length"``, or the server's own word.
    """

    answer: str
    cut_off: bool
    prompt_tokens: int | None
    completion_tokens: int | None
    finish_reason: str | None = "length"  # the only one that the first records knew


def error_in(body: Any) -> Any:
    """The error that a body reports. A gateway may do that under HTTP 200, even inside a choice."""
    if not isinstance(body, dict):
        return None
    choice = _first_choice(body)
    if choice.get("finish_reason") == "error":
        return choice.get("error") or body.get("error") or "error"
    if "choices" in body and not choice:
        return body.get("error") or "no choices"
    return body.get("error") or choice.get("error")


def read_reply(body: Any) -> Reply | None:
    """The reply in a body, or ``None`` if it is no chat completion."""
    choice = _first_choice(body) if isinstance(body, dict) else {}
    message = choice.get("message")
    if not isinstance(message, dict):
        return None
    content = message.get("content")
    refusal = _text(message.get("refusal"), "text") or _text(_parts(content), "refusal")
    reason = "refusal" if refusal else str(choice.get("finish_reason") or "").lower()
    if reason in _OUT_OF_TOKENS:
        reason = "length"
    return Reply(
        answer=_text(content, "text") or refusal,
        cut_off=reason not in _FINISHED,
        prompt_tokens=_tokens(body, "prompt_tokens"),
        completion_tokens=_tokens(body, "completion_tokens"),
        finish_reason=None if reason in _FINISHED else reason,
    )


def _first_choice(body: dict[str, Any]) -> dict[str, Any]:
    return next(iter(_parts(body.get("choices"))), {})


def _parts(value: Any) -> list[dict[str, Any]]:
    return [part for part in value if isinstance(part, dict)] if isinstance(value, list) else []


def _text(content: Any, kind: str) -> str:
    """Content as text. Of a list of typed parts, this keeps one kind, and so drops any thinking."""
    if isinstance(content, str):
        return content
    return "".join(
        str(part.get(kind) or "") for part in _parts(content) if part.get("type") == kind
    )


def _tokens(body: dict[str, Any], name: str) -> int | None:
    usage = body.get("usage")
    count = usage.get(name) if isinstance(usage, dict) else None
    return count if type(count) is int else None
