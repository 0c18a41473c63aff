import csv
import errno
import json
import os
import signal
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

import pytest

import cdl_env
from cdl_env.harness import folder as folders

SMALL = {"markets": 3, "periods": 20}
# Logs each shard that it starts, and waits at the third for as long as a file `pause` exists.
AGENT = """
import os, pathlib, time
import cdl_env

class Slow(cdl_env.Agent):
    batch_limit = 2

    def start(self, seat):
        with open("started", "a") as log:
            log.write(f"{os.getpid()}\\n")
        while len(pathlib.Path("started").read_text().split()) >= 3 and os.path.exists("pause"):
            time.sleep(0.02)

    def act(self, observation):
        return self.seat.random_prices()
"""
SCENARIO = """
periods = 30
markets = 12
firms = ["cdl", "slow.py:Slow"]
[market]
alpha = { uniform = [3, 5] }
beta = 1
gamma = 0.5
max_price = 6
noise = { sd = 0.2 }
"""


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("cdl_env.studies.opening.write_report", lambda results, folder: None)


@pytest.fixture
def lab(tmp_path, monkeypatch, no_report):
    (tmp_path / "slow.py").write_text(AGENT)
    (tmp_path / "s.toml").write_text(SCENARIO)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def same(one, other):
    return one.summary == other.summary and one.tables == other.tables


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def starts():
    return (
        [int(pid) for pid in Path("started").read_text().split()]
        if Path("started").exists()
        else []
    )


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_folder_holds_the_results_the_scenario_and_a_report(tmp_path, cdl):
    out = tmp_path / "résultats 1"
    result = cdl_env.run(out=out, full_path=True, **SMALL)
    loaded = cdl_env.load_results(out)
    assert same(loaded, result)
    assert loaded.firms == result.firms
    assert same(cdl_env.run(out / "scenario.toml", full_path=True), result)
    assert f"cdl-env {cdl_env.__version__}" in (out / "scenario.toml").read_text()
    with (out / "markets.csv").open() as file:
        assert [float(row["profit"]) for row in csv.DictReader(file)] == result.tables["markets"][
            "profit"
        ].to_pylist()
    assert (out / "figures" / "prices.png").read_bytes().startswith(b"\x89PNG")
    page = (out / "report.html").read_bytes()
    (out / "report.html").unlink()
    assert cdl("report", out).status == 0
    assert (out / "report.html").read_bytes() == page


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "workers"), [(signal.SIGINT, 1), (signal.SIGINT, 2), (signal.SIGKILL, 2)]
)
def test_an_interrupted_run_resumes_to_the_same_results(stop, workers, lab):
    psutil = pytest.importorskip("psutil")

    Path("pause").touch()
    command = [
        sys.executable,
        "-m",
        "cdl_env",
        "run",
        "s.toml",
        "--out=out",
        f"--workers={workers}",
    ]
    with (lab / "log").open("w") as log:
        process = subprocess.Popen(
            command,
            stderr=log,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        wait_for(lambda: len(starts()) >= 3 and list(lab.glob("out/shards/*.npz")))
        with pytest.raises(cdl_env.InputError, match="in use by another run"):
            cdl_env.run("s.toml", out="out")
        children = psutil.Process(process.pid).children()
        (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
        status = process.wait(60)
    finally:
        process.kill()
    wait_for(
        lambda: not any(child.is_running() and child.status() != "zombie" for child in children)
    )
    if stop == signal.SIGINT:
        assert status == 130
        assert "same command" in (lab / "log").read_text()
        assert "Traceback" not in (lab / "log").read_text()
    with pytest.raises(cdl_env.InputError, match="unfinished"):
        cdl_env.load_results("out")
    kept = len(list(lab.glob("out/shards/*.npz")))
    Path("pause").unlink()
    Path("started").unlink()
    resumed = cdl_env.run("s.toml", out="out", workers=1)
    assert len(starts()) == 6 - kept
    assert same(resumed, cdl_env.run("s.toml", workers=1))


@pytest.mark.slow
@pytest.mark.parametrize("writes", [0, 3, 8, 12])
def test_a_full_disk_loses_nothing(writes, lab, cdl, monkeypatch):
    room = iter(range(writes))

    def fsync(descriptor):
        if next(room, None) is None:
            os.ftruncate(descriptor, 10)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        done = cdl("run", "s.toml", "--out", "out", "--workers", 1)
    assert done.status == 1
    assert "No space left" in done.err
    assert not list(lab.rglob("*.tmp"))
    assert same(cdl_env.run("s.toml", out="out", workers=1), cdl_env.run("s.toml", workers=1))


def test_a_damaged_shard_is_run_again(lab):
    first = cdl_env.run("s.toml", out="out", workers=1)
    cut, flipped, *_ = lab.glob("out/shards/*.npz")
    cut.write_bytes(cut.read_bytes()[:500])
    flipped.write_bytes(flipped.read_bytes()[:5000] + bytes(1000) + flipped.read_bytes()[6000:])
    assert same(cdl_env.run("s.toml", out="out", workers=1), first)
    assert len(starts()) == 6 + 2


def test_a_different_study_or_an_edited_agent_is_never_mixed_in(lab):
    cdl_env.run("s.toml", out="out", workers=1)
    before = contents(lab / "out")
    with pytest.raises(cdl_env.InputError, match="seed was 0, not 1"):
        cdl_env.run("s.toml", out="out", seed=1)
    (lab / "slow.py").write_text(AGENT.replace("random_prices()", "random_prices() / 2"))
    with pytest.raises(cdl_env.InputError, match="has changed"):
        cdl_env.run("s.toml", out="out")
    assert contents(lab / "out") == before


@pytest.mark.parametrize("name", ["notes.txt", "study.json", "summary.json"])
def test_a_folder_with_other_files_is_left_alone(name, tmp_path, cdl):
    (tmp_path / name).write_text("{}")
    for arguments in (
        ["run", "linear", "--out", tmp_path],
        ["run", "linear", "--out", tmp_path / name],
        ["report", tmp_path],
    ):
        assert cdl(*arguments).status == 2
    assert contents(tmp_path) == {tmp_path / name: b"{}"}


def test_a_study_that_failed_before_any_result_does_not_block_its_folder(tmp_path, no_report):
    with pytest.raises(cdl_env.InputError, match="no firm can earn"):
        cdl_env.run(alpha=-1, out=tmp_path, **SMALL)
    assert same(cdl_env.run(out=tmp_path, **SMALL), cdl_env.load_results(tmp_path))


def test_a_newer_format_is_refused(tmp_path, no_report):
    cdl_env.run(out=tmp_path, **SMALL)
    manifest = json.loads((tmp_path / "study.json").read_text())
    (tmp_path / "study.json").write_text(
        json.dumps(manifest | {"format_version": folders.FORMAT_VERSION + 1})
    )
    with pytest.raises(cdl_env.InputError, match="Upgrade"):
        cdl_env.load_results(tmp_path)


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_and_survives_a_killed_worker_or_scheduler(
    lab, tmp_path_factory, monkeypatch
):
    Client = pytest.importorskip("distributed").Client

    remote = tmp_path_factory.mktemp("remote")
    (remote / "pause").touch()
    contact = remote / "scheduler.json"

    def launch(*arguments):
        command = [
            sys.executable,
            "-m",
            *arguments,
            "--host=127.0.0.1",
            "--no-dashboard",
            f"--scheduler-file={contact}",
        ]
        command.append("--dashboard-address=127.0.0.1:0")
        return subprocess.Popen(
            command, cwd=remote, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )

    processes = [launch("distributed.cli.dask_scheduler", "--port=0")]
    processes += [
        launch("distributed.cli.dask_worker", "--nthreads=1", "--no-nanny") for _ in range(2)
    ]
    try:
        with Client(scheduler_file=str(contact), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        expected = cdl_env.run("s.toml", workers=2)
        command = [
            sys.executable,
            "-m",
            "cdl_env",
            "run",
            "s.toml",
            "--json",
            f"--scheduler={address}",
        ]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE))
        wait_for(
            lambda: (
                (remote / "started").exists() and len((remote / "started").read_text().split()) >= 3
            )
        )
        (lab / "slow.py").unlink()  # the workers must be running the copy that they were sent
        victim = int((remote / "started").read_text().split()[2])
        next(worker for worker in processes[1:3] if worker.pid == victim).kill()
        (remote / "pause").unlink()
        assert json.loads(processes[-1].communicate(timeout=120)[0]) == expected.summary
        assert len((remote / "started").read_text().split()) > 6
        (lab / "imported_agent.py").write_text(AGENT)
        monkeypatch.syspath_prepend(lab)
        imported = cdl_env.run(
            "s.toml", firms=["cdl", import_module("imported_agent").Slow], scheduler=address
        )
        assert imported.firms[1].profit == expected.firms[1].profit

        (lab / "slow.py").write_text(AGENT)
        (remote / "started").unlink()
        (remote / "pause").touch()
        processes.append(
            subprocess.Popen([*command, "--out=out"], stderr=subprocess.PIPE, text=True)
        )
        wait_for(lambda: list(lab.glob("out/shards/*.npz")))
        processes[0].kill()
        said = processes[-1].communicate(timeout=120)[1]
        assert processes[-1].returncode == 1
        assert "was lost" in said.splitlines()[-1]
        assert "cdl_env/" not in said  # no traceback of ours; Dask may log its own lost connection
        resumed = cdl_env.run("s.toml", out="out", workers=1)
        assert resumed.reused
        assert same(resumed, expected)
    finally:
        for process in processes:
            process.kill()
            process.wait()


class Capped(cdl_env.SimpleAgent):
    def __init__(self, cap: float | None = 2.0):
        self.cap = cap

    def act(self, observation):
        return self.cap or 5


def test_an_option_set_to_none_is_stored(tmp_path, no_report):
    firms = [cdl_env.Firm(f"{__file__}:Capped", cap=None), "cdl"]
    cdl_env.run(firms=firms, periods=2, markets=1, out=tmp_path)
    assert cdl_env.run(tmp_path / "scenario.toml").firms[0].mean_price.mean == 5
