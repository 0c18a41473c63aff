"""Pools, clusters and file systems: a run works there, or is refused before anything is played."""

import errno
import multiprocessing
import os
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import cdl_env
from cdl_env import Firm, InputError
from cdl_env.harness.jobs import Shard

SMALL = {"markets": 4, "periods": 5}


class Narrow(cdl_env.Agent):
    batch_limit = 2

    def __init__(self, extra=None):
        self.extra = extra

    def act(self, observation):
        return self.extra() if callable(self.extra) else 3.0


def price(*firms, **options):
    return (
        cdl_env.run("linear", firms=[*firms, Narrow, Narrow][:2], **SMALL, **options)
        .firms[0]
        .mean_price.mean
    )


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("cdl_env.studies.opening.write_report", lambda results, folder: None)


@pytest.fixture
def unplayed(monkeypatch):
    monkeypatch.setattr(Shard, "run", lambda *_: pytest.fail("it was played first"))


@pytest.fixture
def big(monkeypatch):
    """Any work is worth two workers."""
    monkeypatch.setattr("cdl_env.harness.workers._WORTH_WORKERS", 0)
    monkeypatch.setattr("loky.cpu_count", lambda: 2)


@pytest.mark.parametrize("workers", [None, 2])
def test_a_pool_process_plays_its_shards_itself(workers, big, monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert price(workers=workers) == 3


@pytest.mark.parametrize("workers", [None, 2])
def test_an_agent_that_cannot_be_pickled_plays_in_this_process(workers, big, capsys):
    assert price(Firm(Narrow, extra=threading.Lock()), workers=workers) == 3
    assert (
        "Running in one process, because an agent or one of its options cannot be pickled"
        in capsys.readouterr().err
    )


def test_a_system_with_no_semaphores_runs_in_one_process(monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("loky.ProcessPoolExecutor", refuse)
    assert price(workers=2) == 3


@pytest.mark.parametrize(
    "out", ["file/out", "x" * 300, "loop", "dangling", "a\0b", "s3://bucket/out", 7]
)
def test_an_impossible_folder_is_refused(out, unplayed):
    Path("file").touch()
    Path("loop").symlink_to("loop")
    Path("dangling").symlink_to("gone/away")
    with pytest.raises(InputError, match=r"^out: "):
        price(out=out)


def test_a_read_only_folder_is_refused(monkeypatch, unplayed):
    def read_only(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(os, "replace", read_only)
    with pytest.raises(InputError, match=r"out: cannot write .*Read-only file system"):
        price(out="out")


@pytest.mark.parametrize(
    "out", ["run-15:01", "file:x", "a [b]*?#%20", "year=2025", os.fsdecode(b"caf\xe9")]
)
def test_any_name_will_do_for_a_folder(out):
    for _ in range(2):
        cdl_env.run("linear", firms=["fixed:price=3", "fixed"], out=out, **SMALL)
    assert cdl_env.load_results(out).firms[0].mean_price.mean == 3
    assert cdl_env.load_results(out).reused["share"] == 1


def test_the_folder_stays_put_if_an_agent_moves():
    here = Path.cwd()
    Path("elsewhere").mkdir()
    assert price(Firm(Narrow, extra=lambda: os.chdir(here / "elsewhere") or 3), out="out") == 3
    assert cdl_env.load_results(here / "out").firms[0].mean_price.mean == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "extra", [float("inf"), [1, None], {"a": float("nan")}, 2**70, np.array([1, -np.inf])]
)
def test_an_option_that_json_or_toml_cannot_hold_is_stored_all_the_same(extra):
    assert price(Firm(Narrow, extra=extra)) == 3
    assert (
        price(Firm(Narrow, extra=extra), out="out")
        == price(Firm(Narrow, extra=extra), out="out")
        == 3
    )


def test_a_name_that_is_not_text_is_refused(unplayed):
    with pytest.raises(InputError, match="not UTF-8"):
        price(Firm(Narrow, extra=os.fsdecode(b"caf\xe9")))


@pytest.mark.slow
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_with_no_locks_still_runs(code, monkeypatch):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", unsupported)
    monkeypatch.setattr(os, "fsync", unsupported)
    assert price(out="out") == price(out="out") == 3


def test_a_lock_file_that_no_run_holds_blocks_nothing(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    Path("out").mkdir()
    Path("out/.lock").write_text("1\nanother-machine\n")
    monkeypatch.setattr("fcntl.flock", unsupported)
    assert price(out="out") == 3


LITTERER = """import tempfile, cdl_env
knobs = __import__("worker_knobs")
class A(cdl_env.Agent):
    batch_limit = 2
    def act(self, seen):
        print("chatter")
        tempfile.mkdtemp()
        return knobs.PRICE
"""


@pytest.mark.slow
def test_workers_get_every_helper_and_leave_no_file_and_no_output(monkeypatch, capfd):
    Path("mine.py").write_text(LITTERER)
    Path("worker_knobs.py").write_text("PRICE = 4")
    Path("scratch").mkdir()
    monkeypatch.setenv("TMPDIR", os.path.abspath("scratch"))
    monkeypatch.setattr("tempfile.tempdir", None)
    assert price("mine.py:A", workers=2) == 4
    assert "chatter" not in capfd.readouterr().out
    assert len(list(Path("scratch").iterdir())) == 1  # this process's copies, until it ends


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": None,
        "scheduler_port": 0,
    }
    with distributed.LocalCluster(
        n_workers=0, processes=False, threads_per_worker=1, **local
    ) as started:
        yield started


def test_a_cluster_with_no_workers_is_refused(cluster, monkeypatch, unplayed):
    monkeypatch.setattr("cdl_env.harness.cluster.JOIN_SECONDS", 0.2)
    with pytest.raises(InputError, match=r"scheduler: .* no workers"):
        price(scheduler=cluster.scheduler_address, out="out")
    assert not Path("out/study.json").exists()


def test_a_worker_in_this_process_leaves_standard_output_alone(cluster):
    cluster.scale(1)
    Path("mine.py").write_text(LITTERER.replace("tempfile.mkdtemp()", "knobs.seen(sys.stdout)"))
    Path("mine.py").write_text("import sys\n" + Path("mine.py").read_text())
    Path("worker_knobs.py").write_text(
        f"PRICE = 4\ndef seen(out): assert id(out) == {id(sys.stdout)}"
    )
    assert price("mine.py:A", scheduler=cluster.scheduler_address) == 4


def test_a_task_brings_the_modules_and_mechanism_that_a_worker_lacks(monkeypatch):
    import subprocess

    import cloudpickle

    from cdl_env.harness.tasks import tasks
    from cdl_env.harness.workers import Workers

    sources = {
        "my_kit/__init__.py": "",
        "my_kit/base.py": "import cdl_env\nclass Base(cdl_env.SimpleAgent):\n"
        "    def act(self, seen): return 2.5",
        "my_kit/agents.py": "from .base import Base\nclass Mine(Base): pass",
        "rules.py": "from cdl_env.platform import CDLPlatform\nclass Own(CDLPlatform): pass",
    }
    Path("my_kit").mkdir()
    for name, source in sources.items():
        Path(name).write_text(source)
    monkeypatch.syspath_prepend(".")

    def elsewhere(self, shards, partly):
        _, task = next(tasks(shards, self._files, remote=True))
        for name in sources:
            Path(name).unlink()
        code = "import pickle, sys; pickle.dump(pickle.load(sys.stdin.buffer)(), sys.stdout.buffer)"
        printed = subprocess.check_output(
            [sys.executable, "-c", code], input=cloudpickle.dumps(task)
        )
        for name, source in sources.items():
            Path(name).write_text(source)
        yield shards[0], cloudpickle.loads(printed).arrays

    monkeypatch.setattr(Workers, "run", elsewhere)
    assert price("my_kit.agents:Mine", "cdl", mechanism="rules.py:Own") == 2.5
