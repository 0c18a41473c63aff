"""Reading what a docstring says about each argument."""

import inspect
import re

_ARGUMENT = re.compile(r"^    (\w+): (.*(?:\n {8}.*)*)", re.MULTILINE)


def described_arguments(documented: object) -> dict[str, str]:
    """Each argument under a docstring's ``Args:``, with its description on one line."""
    section = (inspect.getdoc(documented) or "").partition("Args:")[2]
    return {name: " ".join(text.split()) for name, text in _ARGUMENT.findall(section)}
