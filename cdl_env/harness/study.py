"""What every study shares: running shards anywhere, keeping each finished one, and storing the results."""

import json
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..errors import InputError, MarketWarning
from ..plugins.agents import agent_files, build_agent, build_agents
from ..plugins.identity import Identities
from ..plugins.remote import remote_agents
from ..plugins.scenarios import market_files
from ..plugins.snapshot import Snapshot
from ..scenario import Firm, Scenario
from ..support.progress import ProgressBar, note
from .calls import Decisions, calls_summary, check_calls, decisions_in, logging_calls
from .execution import Execution
from .fingerprint import Fingerprint, versions
from .folder import StudyFolder, out_path
from .jobs import Arrays, Job, Shard
from .results import Stored, write_results
from .workers import Workers


class Study(ExitStack):
    """One command's run. Inside ``with``: ``begin`` once, ``map`` as often as needed, then ``finish``.

    Args:
        out: The folder for shards and results. Without one, nothing is written.
        workers: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run the shards there.
        progress: Whether to show progress on standard error.
        fresh: Whether to replace the study that the folder holds, and reuse none of it.
        publish: Writes the report, given the results and the folder.
        published: The files that ``publish`` has written in a folder.

    Attributes:
        identities: Tells this study's agents apart.
        folder: After ``begin``, the claimed folder. Call its ``before_writing`` before you write a file there.
        reused_work: Set this to report, say, ``("the training", 0.5)`` as reused, in place of the share of shards.
        resumes: After ``begin``, whether the work that the folder holds may be reused.
    """

    warns = False

    def __init__(
        self,
        execution: Any,
        *old: Any,
        publish: Callable[[Stored, Path], object] | None = None,
        published: Callable[[Path], Iterable[Path]] = lambda folder: (),
        **older: Any,
    ) -> None:
        super().__init__()
        if not isinstance(execution, Execution):
            older |= dict(zip(("workers", "scheduler", "progress", "fresh"), old, strict=False))
            execution = Execution(out=execution, **older)
        self.execution = execution
        self.workers = Workers(execution.workers, execution.scheduler)
        self.identities = Identities()
        self.out = None if execution.out is None else out_path(execution.out)
        self.progress, self.fresh = execution.progress, execution.fresh
        self._publish, self._published = publish, published
        self.folder: StudyFolder | None = None
        self.resumes = False
        self._jobs = 0
        self._seconds = self._reused_seconds = 0.0
        self.reused_work: tuple[str, float] | None = None

    def begin(
        self,
        kind: str,
        settings: Mapping[str, Any],
        scenarios: Iterable[Scenario] = (),
        firms: Iterable[Firm] = (),
        keeps: Callable[[Path], Iterable[Path]] = lambda folder: (),
        decisions: Decisions | None = None,
    ) -> None:
        """Check the agents, copy the user's files, reach the cluster and claim the folder.

        Args:
            settings: Everything that decides the results, as JSON can hold it. A key ``scenario`` is also
                stored as a scenario file.
            scenarios, firms: All the scenarios, and any further agents, that the jobs will use.
            keeps: The files that this kind of study writes in a folder itself, for ``fresh`` to remove.
            decisions: At most how many prices each agent will set, to count paid calls. By default, each of the
                ``scenarios`` is played once.
        """
        self._kind, self._settings = (
            kind,
            json.loads(text := json.dumps(settings, ensure_ascii=False)),
        )
        if bad := re.search(".{0,30}[\ud800-\udfff].{0,10}", text):
            raise InputError(
                f"results cannot record {bad[0]!a}, which is not UTF-8. Rename that file or option"
            )
        scenarios, firms = list(scenarios), list(firms)
        listed = []
        for scenario in scenarios:
            build_agents(scenario)
            listed += market_files(scenario)
            firms += scenario.firms
        distinct = {self.identities.of(firm): firm for firm in firms}.values()
        listed += [file for firm in distinct for file in agent_files(firm)]
        remote = any(remote_agents(build_agent(firm)) for firm in distinct)
        if remote:
            check_calls(
                chain.from_iterable(map(decisions_in, scenarios))
                if decisions is None
                else decisions
            )
            self.workers.keep_here(
                "calls to a language model are made and recorded on this machine"
            )
        files = Snapshot.of(listed, self.out)
        self.enter_context(files.provided())
        if self.out is not None:
            fingerprint = Fingerprint.of([scenarios, firms], files)
            if remote:  # playing again from the record costs nothing, and gives the transcript and the count of calls
                fingerprint = Fingerprint(fingerprint.files, None, None)
            self.folder = StudyFolder(
                self.out,
                kind,
                settings,
                fingerprint,
                listed,
                self.fresh,
                lambda at: [*keeps(at), *self._published(at)],
            )
            self.enter_context(self.folder.claimed())
            self.resumes = self.folder.resumes
        self._calls = self.enter_context(logging_calls(self.out))
        self.callback(self.workers.close)
        self.workers.open(files)

    def map(self, jobs: Sequence[Job], label: str = "Simulating") -> list[Arrays]:
        """Each job's arrays for all its markets. If the study resumes, stored shards are not played again."""
        plans = [job.shards() for job in jobs]
        names: dict[Shard, str] = {}
        for job, plan in zip(jobs, plans, strict=True):
            self._jobs += 1
            # A search may reach another job at the same position, if an agent's randomness is not seeded.
            key = (
                self.identities.of([self._jobs, job.scenario, job.arguments]) if self.folder else ""
            )
            names |= {shard: f"{key[:20]}-{shard.ids.start}-{shard.ids.stop}.npz" for shard in plan}
        done: dict[Shard, Arrays] = {}
        if self.folder is not None and self.resumes:
            done = {
                shard: arrays for shard in names if (arrays := self.folder.load_shard(names[shard]))
            }
        self._seconds += sum(shard.seconds for shard in names)
        self._reused_seconds += sum(shard.seconds for shard in done)
        waiting = sorted(
            (shard for shard in names if shard not in done), key=lambda shard: -shard.seconds
        )
        with closing(
            ProgressBar(label, sum(shard.seconds for shard in waiting), self.progress)
        ) as bar:
            for shard, arrays in self.workers.run(waiting, bar.show):
                if (
                    self._calls.failure is not None
                ):  # a tournament would take it for the agent's fault, and go on
                    raise InputError(f"a language model cannot play: {self._calls.failure}")
                if self.folder is not None:
                    self.folder.save_shard(names[shard], arrays)
                done[shard] = arrays
                bar.advance(shard.seconds)
        return [
            {name: np.concatenate([done[shard][name] for shard in plan]) for name in done[plan[0]]}
            for plan in plans
        ]

    def finish(self, summary: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> Stored:
        """The results, stored and reported if there is a folder. ``summary["warnings"]`` are also raised."""
        if self._calls.paid or self._calls.replayed:
            summary = {**summary, "calls": calls_summary(self._calls)}
            tables = {**tables, "transcript": pa.Table.from_pylist(self._calls.transcript)}
        summary = json.loads(json.dumps(summary, allow_nan=False))
        reused = self._reused()
        results = Stored(
            self._kind, self._settings, dict(summary), dict(tables), versions(), reused
        )
        if self.folder is not None:
            self.folder.before_writing()
            if not self.execution.report:  # an earlier report may show other results
                for file in self._published(self.folder.path):
                    file.unlink(missing_ok=True)
            write_results(results, self.folder.path)
            if self._publish is not None and self.execution.report:
                self._publish(results, self.folder.path)
        if reused:
            note(reused["note"])
        for message in results.warnings if self.warns else ():
            warnings.warn(message, MarketWarning, stacklevel=4)
        return results

    def _reused(self) -> dict[str, Any] | None:
        """The share of the work that was reused, with a sentence that says so; ``None`` if none was."""
        work, share = self.reused_work or (
            "the work",
            self._reused_seconds / (self._seconds or 1.0),
        )
        if not share:
            return None
        amount = "all" if share > 1 - 1e-9 else f"{min(max(share, 0.01), 0.99):.0%}"
        text = (
            f"Reused {amount} of {work} from an earlier run. If data has changed that no agent lists in files(), "
            "pass --fresh (fresh=True) to reuse nothing."
        )
        return {"share": round(share, 6), "note": text}
