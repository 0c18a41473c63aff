"""The options, output and error handling that commands share."""

import contextlib
import json
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError, MarketWarning
from ..market import SolverError
from ..support.text import printable

if TYPE_CHECKING:
    from ..report.results import Results
    from ..scenario import Scenario


def option(name: str, metavar: str, text: str) -> Any:
    """An option that takes a value. Its help text states the default, where that needs saying."""
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


def agents_option(name: str, text: str) -> Any:
    """An option for a ``list[str]`` of agents. It may be repeated, and may take several words."""
    return option(name, "AGENT...", text)


def count_option(name: str, metavar: str, text: str) -> Any:
    """An option that takes a whole number, also written as ``1e4``."""

    def parse(value: str) -> int:
        from ..scenario.values import whole_number

        try:
            return whole_number(value, 0, 2**63 - 1)
        except ValueError:
            raise typer.BadParameter(
                f"{value!r} must be a whole number and not negative, such as 500 or 1e4"
            ) from None

    return typer.Option(name, metavar=metavar, parser=parse, help=text, show_default=False)


ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="A scenario file, or a preset's name (see `cdl list`)."
    ),
]
Markets = Annotated[int | None, count_option("--markets", "N", "How many independent markets.")]
Periods = Annotated[int | None, count_option("--periods", "T", "The horizon.")]
Seed = Annotated[
    int | None, count_option("--seed", "S", "The seed of the markets, shocks and agents.")
]
_WITH = (
    "Change any key of the scenario, such as noise.sd=0.4 or firms.0.window=500. May be repeated."
)
With = Annotated[list[str] | None, option("--with", "KEY=VALUE", _WITH)]
_FIRMS = "A number of cdl firms, or an agent for each seat: --firms cdl myopic:window=500."
Firms = Annotated[list[str] | None, option("--firms", "N|AGENT...", _FIRMS)]
Mechanism = Annotated[
    str | None, option("--mechanism", "NAME", "A name from `cdl list`, file.py:Class, or none.")
]
Workers = Annotated[
    int | None, count_option("--workers", "W", "Local processes. Default: all cores, for big work.")
]
Scheduler = Annotated[
    str | None, option("--scheduler", "ADDRESS", "Run on this Dask scheduler's workers.")
]
Out = Annotated[
    Path | None,
    option("--out", "DIR", "Write results and a report here. The same command resumes."),
]
Fresh = Annotated[
    bool, typer.Option("--fresh", help="Replace what --out holds, and reuse none of it.")
]
NoReport = Annotated[
    bool, typer.Option("--no-report", help="Store the results only. `cdl report` draws them later.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def given(**options: Any) -> dict[str, Any]:
    """The options that the user set."""
    return {name: value for name, value in options.items() if value is not None}


def execution(
    out: Path | None, workers: int | None, scheduler: str | None, fresh: bool, no_report: bool
) -> dict[str, Any]:
    """The keywords that say where a study runs and what it writes. A command shows progress."""
    return {
        "out": out,
        "workers": workers,
        "scheduler": scheduler,
        "fresh": fresh,
        "report": not no_report,
        "progress": True,
    }


def changes(settings: Sequence[str] | None, /, **options: Any) -> dict[str, Any]:
    """The changes from ``--with`` and the user's other options, as ``load_scenario`` takes them."""
    from ..scenario.overrides import read_setting

    try:
        return dict(map(read_setting, settings or ())) | given(**options)
    except InputError as error:
        raise InputError(f"--with: {error}") from None


def checked_scenario(source: str, settings: With, firms: Firms = None, **others: Any) -> "Scenario":
    """Load a scenario and look its agents up, so that a mistake is reported at once."""
    from ..plugins.agents import build_agents
    from ..scenario import load_scenario
    from ..scenario.overrides import read_firms

    seated = read_firms(firms) if firms else None
    scenario = load_scenario(source, **changes(settings, firms=seated, **others))
    build_agents(scenario)
    return scenario


@contextlib.contextmanager
def friendly(out: Path | None = None) -> Iterator[None]:
    """Turn a user's mistake, a system error or Ctrl-C into a short message and an exit status."""
    resume = f" Finished work is kept in {out}: run the same command to resume." if out else ""
    try:
        yield
    except (InputError, SolverError) as error:
        _note(f"error: {error}")
        raise typer.Exit(2) from None
    except BrokenPipeError:
        raise
    except OSError as error:
        _note(f"error: {error}.{resume}")
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        _note(f"Interrupted.{resume}")
        raise typer.Exit(130) from None


@contextlib.contextmanager
def running(out: Path | None = None) -> Iterator[None]:
    """Surround a study. It prints to standard error, and its warnings wait for ``present``."""
    with friendly(out), contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():
        warnings.simplefilter("ignore", MarketWarning)
        yield


def present(results: "Results", as_json: bool, out: Path | None) -> None:
    """Print a study's warnings and results."""
    with friendly(out):
        warn(results.warnings)
        if as_json:
            print(json.dumps(results.summary, indent=2, allow_nan=False))
        else:
            from ..report.results import build_page
            from ..report.terminal import show

            show(build_page(results))
        if out is not None and (out / "report.html").exists():
            _note(f"Report: {out / 'report.html'}")
        elif out is not None:
            _note(f"Results: {out}. For the report, run: cdl report {shlex.quote(str(out))}")


def warn(messages: Sequence[str]) -> None:
    """Print warnings to standard error."""
    for message in messages:
        _note(f"warning: {message}")


def _note(message: str) -> None:
    print(printable(message), file=sys.stderr)
