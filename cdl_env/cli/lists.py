"""The one way in which every command reads a list of agents.

``--agents a b c`` means ``--agents a --agents b --agents c``. Click gives an option one word, so
the command line is rewritten into the second form before Click reads it.
"""

import os
from collections.abc import Sequence
from typing import Any

import typer.core

from ..errors import InputError
from .common import friendly


class Command(typer.core.TyperCommand):
    """A command whose options take several words, if they repeat and their metavar ends in dots."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Repeat each list's flag before each of its words, and then parse as usual."""
        options = [each for each in self.params if isinstance(each, typer.core.TyperOption)]
        with_value = [flag for each in options if not each.is_flag for flag in each.opts]
        lists = [
            flag
            for each in options
            if each.multiple and (each.metavar or "").endswith("...")
            for flag in each.opts
        ]
        if lists and not {"--", *ctx.help_option_names} & set(args):
            takes_scenario = len(self.params) > len(options)
            with friendly():
                args = _spelt_out(_items(args, with_value), lists, takes_scenario)
        return super().parse_args(ctx, args)


def _items(words: Sequence[str], with_value: Sequence[str]) -> list[list[str]]:
    """A command line as a list of items: a flag with its value, a flag alone, or a bare word."""
    items: list[list[str]] = []
    for word in words:
        if items and len(items[-1]) == 1 and items[-1][0] in with_value:
            items[-1].append(word)
        else:
            items.append([word])
    return items


def _spelt_out(items: list[list[str]], lists: Sequence[str], takes_scenario: bool) -> list[str]:
    """The command line with a flag before each bare word: that of the last list before it."""
    scenario = _scenario_position(items, lists) if takes_scenario else None
    words: list[str] = []
    current = None
    for position, item in enumerate(items):
        if _flag(item) in lists:
            current = _flag(item)
        elif _flag(item) is None and position != scenario:
            is_setting = "=" in item[0].partition(":")[0] and not item[0].startswith(("[", "{"))
            if current is None or is_setting:
                raise InputError(
                    f"{item[0]!r} is one word too many. Write {current or lists[0]} once before "
                    "all the agents, and --with before each change"
                )
            words.append(current)
        words += item
    return words


def _scenario_position(items: list[list[str]], lists: Sequence[str]) -> int | None:
    """Which bare word is the scenario: the first that is not in a list, or that names one."""
    in_list = False
    for position, item in enumerate(items):
        if _flag(item) is not None:
            in_list = _flag(item) in lists
        elif not in_list or _names_scenario(item[0]):
            return position
    return None


def _flag(item: list[str]) -> str | None:
    return item[0].partition("=")[0] if item[0].startswith("--") else None


def _names_scenario(word: str) -> bool:
    from ..scenario import preset_names
    from ..suites import SUITE_NAMES

    return word in (*preset_names(), *SUITE_NAMES) or word.endswith(".toml") or os.path.isfile(word)
