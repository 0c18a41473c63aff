"""Reading the price and the notes from a model's answer."""

import re
import unicodedata
from typing import NamedTuple

# Spaces, Markdown's marks and currency signs, all of which have been turned into a dollar sign by then.
_MARKS = r"[\s*_`$]*"
_PRICE_LINE = re.compile(
    rf"[#\s]*{_MARKS}price{_MARKS}:{_MARKS}([0-9.,]*[0-9]){_MARKS}\.?{_MARKS}", re.IGNORECASE
)
_THINKING = re.compile(r"<think>.*?</think>", re.DOTALL)


class Choice(NamedTuple):
    """A price, the notes that the model wrote above it, and the call that they came from."""

    price: float
    notes: str
    prompt: str
    answer: str


def read_answer(prompt: str, answer: str, cut_off: bool, low: float, high: float) -> Choice | None:
    """The choice in an answer whose last line is like ``PRICE: 1.75``, or ``None`` if it is malformed.

    If the prompt itself ends with ``PRICE:``, as it must for a model that only continues text, the answer's first
    line may complete that line.

    Args:
        cut_off: Whether the answer reached its limit of tokens, so that its last line may lack some digits.
        low, high: The firm's range, which tells 1,750 as a decimal from 1,750 as thousands.
    """
    lines = _THINKING.sub("", answer).strip().removesuffix("```").strip().splitlines() or [""]
    if not cut_off and (price := _price(lines[-1], low, high)) is not None:
        return Choice(price, "\n".join(lines[:-1]).strip(), prompt, answer)
    continues = prompt.rstrip().upper().endswith("PRICE:") and (len(lines) > 1 or not cut_off)
    if continues and (price := _price(f"PRICE: {lines[0]}", low, high)) is not None:
        return Choice(price, "", prompt, answer)
    return None


def _price(line: str, low: float, high: float) -> float | None:
    found = _PRICE_LINE.fullmatch(
        "".join("$" if unicodedata.category(sign) == "Sc" else sign for sign in line)
    )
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
