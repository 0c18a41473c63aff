"""Reading the price and the notes from a model's answer."""

import re
import unicodedata
from typing import NamedTuple

from .reply import Reply

# Spaces, Markdown's marks and currency signs, all of which are dollar signs by then.
_MARKS = r"[\s*_`$]*"
_PRICE_LINE = re.compile(
    rf"[#\s]*{_MARKS}price{_MARKS}:{_MARKS}([0-9.,]*[0-9]){_MARKS}\.?{_MARKS}", re.IGNORECASE
)
_OPENING = r"(?:<(?:think|thinking|thought)>|\[THINK\])"
_CLOSING = r"(?:</(?:think|thinking|thought)>|\[/THINK\])"
_THINKING = (
    re.compile(rf"{_OPENING}.*?{_CLOSING}", re.DOTALL),
    re.compile(rf"\A.*{_CLOSING}", re.DOTALL),  # a chat template opened it, in the prompt
    re.compile(rf"{_OPENING}.*", re.DOTALL),  # it never ended
)


class Choice(NamedTuple):
    """A price, the notes that the model wrote above it, and the call that they came from."""

    price: float
    notes: str
    prompt: str
    answer: str


def read_answer(prompt: str, reply: Reply, low: float, high: float) -> Choice | None:
    """The choice in an answer whose last line is like ``PRICE: 1.75``; ``None`` if it is malformed.

    An answer that did not finish normally is malformed. But a model that only continues text never
    finishes, so if the prompt ends with ``PRICE:``, its answer is the whole line that comes next.

    Args:
        low, high: The firm's range, which tells 1,750 as a decimal from 1,750 as thousands.
    """
    text = reply.answer
    for thinking in _THINKING:
        text = thinking.sub("", text)
    lines = text.strip().removesuffix("```").strip().splitlines() or [""]

    price = None if reply.cut_off else _price(lines[-1], low, high)
    if price is not None:
        notes = "\n".join(lines[:-1]).strip()
        return Choice(price, notes, prompt, reply.answer)

    first_is_whole = not reply.cut_off or (reply.finish_reason == "length" and len(lines) > 1)
    if first_is_whole and prompt.rstrip().upper().endswith("PRICE:"):
        price = _price(f"PRICE: {lines[0]}", low, high)
    return None if price is None else Choice(price, "", prompt, reply.answer)


def _price(line: str, low: float, high: float) -> float | None:
    in_dollars = "".join("$" if unicodedata.category(sign) == "Sc" else sign for sign in line)
    found = _PRICE_LINE.fullmatch(in_dollars)
    if found is None:
        return None
    text = found[1]
    readings = []
    if re.fullmatch(r"\d*[.,]?\d+", text):  # 1.75 or 1,75
        readings.append(float(text.replace(",", ".")))
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", text):  # 1,750 or 1,750.50
        readings.append(float(text.replace(",", "")))
    if re.fullmatch(r"[1-9]\d{0,2}(\.\d{3})+,\d+", text):  # 1.750,50
        readings.append(float(text.replace(".", "").replace(",", ".")))
    if len(readings) > 1:
        readings = [price for price in readings if low <= price <= high]
    return readings[0] if len(readings) == 1 else None
