"""What every study shares: running shards anywhere, keeping each one, and storing the results."""

import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..errors import InputError
from ..plugins.agents import agent_files, build_agent, build_agents
from ..plugins.identity import Identities
from ..plugins.loaded import forget_edited
from ..plugins.remote import remote_agents
from ..plugins.scenarios import market_files
from ..plugins.snapshot import Snapshot, holding
from ..scenario import Firm, Scenario
from ..support.progress import ProgressBar, note
from .calls import Decisions, call_warnings, calls_summary, check_calls, decisions_in, logging_calls
from .execution import Execution
from .fingerprint import Fingerprint, versions
from .folder import StudyFolder, out_path
from .jobs import Arrays, Job, Shard
from .results import Stored, write_results
from .workers import Workers, available_workers

#: Lists some of the files in a study's folder.
FilesIn = Callable[[Path], Iterable[Path]]


class Study(ExitStack):
    """One command's run. Inside ``with``: ``begin`` once, ``map`` as needed, and then ``finish``.

    Args:
        execution: Where it runs and what it writes.
        publish: Writes the report, given the results and the folder.
        published: The files that ``publish`` has written in a folder.

    Attributes:
        out: The folder, from the root. Without one, nothing is written.
        identities: Tells this study's agents apart.
        folder: After ``begin``, the claimed folder. Call its ``before_writing`` before you write a
            file there.
        reused_work: Set this to report, say, ``("the training", 0.5)`` as reused, in place of the
            share of shards.
        resumes: After ``begin``, whether the work that the folder holds may be reused.
    """

    def __init__(
        self,
        execution: Execution,
        *,
        publish: Callable[[Stored, Path], object] | None = None,
        published: FilesIn = lambda folder: (),
    ) -> None:
        super().__init__()
        self.execution = execution
        self.workers = Workers(execution.workers, execution.scheduler)
        self.identities = Identities()
        self.out = None if execution.out is None else out_path(execution.out)
        self.progress = execution.progress
        self.folder: StudyFolder | None = None
        self.resumes = False
        self.reused_work: tuple[str, float] | None = None
        self._publish = publish
        self._published = published
        self._jobs = 0
        self._seconds = 0.0
        self._reused_seconds = 0.0

    def begin(
        self,
        kind: str,
        settings: Mapping[str, Any],
        scenarios: Iterable[Scenario] = (),
        firms: Iterable[Firm] = (),
        keeps: FilesIn = lambda folder: (),
        decisions: Decisions | None = None,
    ) -> None:
        """Check the agents, copy the user's files, reach the cluster and claim the folder.

        Args:
            settings: Everything that decides the results, as JSON can hold it. A key ``scenario``
                is also stored as a scenario file.
            scenarios, firms: All the scenarios, and any further agents, that the jobs will use.
            keeps: The files that this kind of study writes itself, for ``fresh`` to remove.
            decisions: At most how many prices each agent will set, to count paid calls. By default,
                each of the ``scenarios`` is played once.
        """
        self._kind = kind
        self._settings = _as_stored(settings)
        scenarios = list(scenarios)
        firms = [*firms, *chain.from_iterable(scenario.firms for scenario in scenarios)]
        distinct = {self.identities.of(firm): firm for firm in firms}.values()
        listed = _files_read(scenarios, distinct)

        self._remote = any(remote_agents(build_agent(firm)) for firm in distinct)
        if self._remote:
            if decisions is None:
                decisions = chain.from_iterable(map(decisions_in, scenarios))
            check_calls(decisions)
            self.workers.keep_here(
                "calls to a language model are made and recorded on this machine"
            )

        files = Snapshot.of(listed, self.out)
        self.enter_context(files.provided())
        if files.sources:
            forget_edited()
        if self.out is not None:
            self._claim(self.out, Fingerprint.of([scenarios, firms], files), listed, keeps)
        self._log = self.enter_context(logging_calls(self.out))
        self.callback(self.workers.close)
        self.workers.open(files)

    def _claim(
        self, out: Path, fingerprint: Fingerprint, listed: list[Path], keeps: FilesIn
    ) -> None:
        if self._remote:  # a replay of the record costs nothing, and gives the transcript again
            fingerprint = replace(fingerprint, digest=None, reason=None)
        self.folder = StudyFolder(
            out,
            self._kind,
            settings=self._settings,
            fingerprint=fingerprint,
            listed=listed,
            fresh=self.execution.fresh,
            published=lambda folder: [*keeps(folder), *self._published(folder)],
            modules=self.workers.modules,
        )
        self.enter_context(self.folder.claimed())
        self.resumes = self.folder.resumes

    def map(self, jobs: Sequence[Job], label: str = "Simulating") -> list[Arrays]:
        """Each job's arrays for all its markets. A study that resumes reuses its stored shards."""
        plans = [job.shards() for job in jobs]
        names: dict[Shard, str] = {}
        for job, shards in zip(jobs, plans, strict=True):
            names |= self._file_names(job, shards)
        done = self._stored_shards(names)
        self._seconds += sum(shard.seconds for shard in names)
        self._reused_seconds += sum(shard.seconds for shard in done)

        waiting = [shard for shard in names if shard not in done]
        waiting.sort(key=lambda shard: -shard.seconds)
        seconds = sum(shard.seconds for shard in waiting)
        with closing(ProgressBar(label, seconds, self.progress)) as bar:
            for shard, arrays in self.workers.run(waiting, bar.show):
                if self._log.failure is not None:  # a tournament would call it a forfeit, and go on
                    raise InputError(f"a language model cannot play: {self._log.failure}")
                if self.folder is not None and not self._remote:  # its record takes their place
                    self.folder.save_shard(names[shard], arrays)
                done[shard] = arrays
                bar.advance(shard.seconds)
        return [_joined([done[shard] for shard in shards]) for shards in plans]

    def _file_names(self, job: Job, shards: list[Shard]) -> dict[Shard, str]:
        """The file of each shard of the next job.

        The job's position does not identify it: a search may reach another job there, if an agent's
        randomness is not seeded.
        """
        self._jobs += 1
        key = self.identities.of([self._jobs, job.scenario, job.arguments]) if self.folder else ""
        return {shard: f"{key[:20]}-{shard.ids.start}-{shard.ids.stop}.npz" for shard in shards}

    def _stored_shards(self, names: Mapping[Shard, str]) -> dict[Shard, Arrays]:
        if self.folder is None or not self.resumes:
            return {}
        stored = {shard: self.folder.load_shard(name) for shard, name in names.items()}
        return {shard: arrays for shard, arrays in stored.items() if arrays}

    def finish(self, summary: Mapping[str, Any], tables: Mapping[str, pa.Table]) -> Stored:
        """The results, which are stored and reported if there is a folder."""
        summary = dict(summary)
        tables = dict(tables)
        if calls := self._log.calls:
            summary["calls"] = calls_summary(calls)
            said = [*summary.get("warnings", []), *call_warnings(calls)]
            summary["warnings"] = list(dict.fromkeys(said))
            tables["transcript"] = pa.Table.from_pylist(self._log.transcript)
        results = Stored(
            kind=self._kind,
            settings=self._settings,
            summary=json.loads(json.dumps(summary, allow_nan=False)),
            tables=tables,
            versions=versions(),
            reused=self._reused(),
        )
        if self.folder is not None:
            self._write(results, self.folder)
        if results.reused:
            note(results.reused["note"])
        return results

    def _write(self, results: Stored, folder: StudyFolder) -> None:
        folder.before_writing()
        if not self.execution.report:  # an earlier report may show other results
            for file in self._published(folder.path):
                file.unlink(missing_ok=True)
        write_results(results, folder.path)
        if self.execution.report and self._publish is not None:
            with holding(available_workers, self.workers):
                self._publish(results, folder.path)

    def _reused(self) -> dict[str, Any] | None:
        """The share of the work that was reused, with a sentence that says so, if any was."""
        of_shards = self._reused_seconds / (self._seconds or 1.0)
        work, share = self.reused_work or ("the work", of_shards)
        if not share:
            return None
        amount = "all" if share > 1 - 1e-9 else f"{min(max(share, 0.01), 0.99):.0%}"
        text = (
            f"Reused {amount} of {work} from an earlier run. If data has changed that no agent "
            "lists in files(), pass --fresh (fresh=True) to reuse nothing."
        )
        return {"share": round(share, 6), "note": text}


def _as_stored(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings as they would be read back from JSON."""
    text = json.dumps(settings, ensure_ascii=False)
    if bad := re.search(".{0,30}[\ud800-\udfff].{0,10}", text):
        raise InputError(
            f"results cannot record {bad[0]!a}, which is not UTF-8. Rename that file or option"
        )
    return json.loads(text)


def _files_read(scenarios: Iterable[Scenario], firms: Iterable[Firm]) -> list[Path]:
    """The user's code and data behind these scenarios and agents. This also checks the agents."""
    listed = []
    for scenario in scenarios:
        build_agents(scenario)
        listed += market_files(scenario)
    for firm in firms:
        listed += agent_files(firm)
    return listed


def _joined(shards: list[Arrays]) -> Arrays:
    return {name: np.concatenate([arrays[name] for arrays in shards]) for name in shards[0]}
