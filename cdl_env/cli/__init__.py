"""The ``cdl`` command. A subcommand imports what it needs as it runs, so that help is quick."""

import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from .. import __version__
from ..studies import COMMANDS
from . import listing, report, show
from .lists import Command

app = typer.Typer(
    name="cdl",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _study in COMMANDS:
    _module = import_module(f"..studies.{_study}.command", __package__)
    app.command(_study, cls=Command)(_module.command)
app.command("show", cls=Command)(show.command)
app.command("list")(listing.command)
app.command("report")(report.command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cdl-env {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Pit pricing algorithms against each other in markets whose demand nobody knows."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with 0, 1 for a system error, 2 for a mistake, or 130 for Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy console has no ± or σ
    if "" not in sys.path:  # as under `python -m`, module:Class may be in the working folder
        sys.path.append("")
    app(arguments, prog_name="cdl")
