"""A real game against `transformers serve`.

`make test-llm` installs it, downloads a small model and runs this.

The model only continues text, so this tests the transport and the errors, and no economics.
"""

import json
import os
import socket
import subprocess
import sys
import time
from http.client import HTTPConnection
from pathlib import Path

import pytest

import cdl_env

MODEL = Path(sys.prefix, "model")
EXAMPLES = "".join(
    f"PRICE: {price}\n" for price in (2.5, 3.1, 2.8, 3.4, 2.9, 3.2, 2.6, 3.3, 2.7, 3.5)
)
TEMPLATE = "Prices in period {period}:\n" + EXAMPLES + "PRICE:"


def is_healthy(port):
    connection = HTTPConnection("127.0.0.1", port, timeout=5)
    try:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    except OSError:
        return False
    finally:
        connection.close()


@pytest.fixture(scope="module")
def url():
    (MODEL / "chat_template.jinja").write_text(
        "{% for message in messages %}{{ message.content }}{% endfor %}"
    )
    settings = MODEL / "generation_config.json"
    settings.write_text(json.dumps(json.loads(settings.read_text()) | {"do_sample": True}))
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    command = [
        Path(sys.prefix, "bin", "transformers"),
        "serve",
        MODEL,
        "--host=127.0.0.1",
        f"--port={port}",
    ]
    server = subprocess.Popen([*command, "--device=cpu"], env=os.environ | {"HF_HUB_OFFLINE": "1"})
    try:
        deadline = time.monotonic() + 300
        while not is_healthy(port):
            assert server.poll() is None, "the server has exited"
            assert time.monotonic() < deadline, "the server did not start"
            time.sleep(0.5)
        yield f"http://127.0.0.1:{port}/v1"
    finally:
        server.terminate()
        server.wait()


@pytest.fixture
def run(url, monkeypatch):
    monkeypatch.setenv("OPENAI_BASE_URL", url)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("OPENAI_API_KEY", raising=False)

    def run(out=None, **options):
        usual = {
            "model": str(MODEL),
            "template": TEMPLATE,
            "max_tokens": 6,
            "temperature": 0.7,
            "concurrency": 2,
        }
        firm = cdl_env.Firm("llm", base_url=url, label="distilgpt2", **usual | options)
        return cdl_env.run("linear", firms=[firm, "cdl"], markets=2, periods=5, out=out)

    return run


def test_a_game_is_played_and_replayed(run, tmp_path, capsys):
    first = run(tmp_path, retries=10)
    assert first.summary["calls"]["calls"] >= 10
    assert first.summary["calls"]["prompt_tokens"] > first.summary["calls"]["completion_tokens"] > 0
    for row in first.tables["transcript"].to_pylist():
        said = float(row["answer"].split()[0].strip("$."))
        assert row["price"] == min(said, 6)
    assert run(tmp_path, retries=10).summary == first.summary
    assert "made 0 new calls" in capsys.readouterr().err


def test_a_model_that_ignores_the_default_prompt_stops_the_run(run):
    with pytest.raises(cdl_env.InputError, match="none ended with a line like"):
        run(template=None, retries=1)


def test_a_prompt_that_is_too_long_is_explained(run):
    with pytest.raises(cdl_env.InputError, match=r"too long.*Lower the option history"):
        run(template="{goal}" + " word" * 2000)


def test_an_unknown_model_is_explained(run):
    with pytest.raises(cdl_env.InputError, match="option model"):
        run(model="no-such-model")
