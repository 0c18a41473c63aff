"""A scripted chat server on the loopback address."""

import json
import os
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import cdl_env


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        with self.server.lock:
            self.server.requests.append(request)
            self.server.headers.append(
                {name.lower(): value for name, value in self.headers.items()}
            )
            number = len(self.server.requests)
        reply = self.server.script(number, request["messages"][0]["content"])
        status, body = reply if isinstance(reply, tuple) else (200, self.server.completion(reply))
        data = json.dumps(body).encode()
        with suppress(OSError):  # the client may have timed out
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(data)))
            self.send_header("retry-after-ms", str(self.server.pause_ms))
            self.end_headers()
            self.wfile.write(data)

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    """``script(number, prompt)`` gives an answer's content, or a status and a body.

    No two default answers are alike.
    """

    request_queue_size = 64
    pause_ms = 1

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/v1"
        self.requests, self.headers, self.lock = [], [], threading.Lock()
        self.script = lambda number, prompt: f"Plan number {number}.\nPRICE: {2 + number / 1000}"

    @property
    def prompts(self):
        return [request["messages"][0]["content"] for request in self.requests]

    def firm(self, **options):
        return cdl_env.Firm("llm", **{"model": "scripted", "base_url": self.url, **options})

    def completion(self, text, finish_reason="stop", prompt_tokens=10):
        choice = {
            "index": 0,
            "message": {"role": "assistant", "content": text},
            "finish_reason": finish_reason,
        }
        return {
            "choices": [choice],
            "usage": {"prompt_tokens": prompt_tokens, "completion_tokens": 3},
        }


@pytest.fixture
def server(monkeypatch, tmp_path, request):
    """The server. It is also the client's default, so that no call can leave this machine."""
    pytest.importorskip("openai")
    started = Server()
    for name in list(os.environ):
        if name.startswith("OPENAI_") or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("OPENAI_BASE_URL", started.url)
    monkeypatch.setattr(sys, "argv", ["cdl"])
    monkeypatch.chdir(tmp_path)
    if "report" not in request.node.name:
        monkeypatch.setattr("cdl_env.studies.opening.write_report", lambda results, folder: None)
    threading.Thread(target=started.serve_forever, args=(0.01,), daemon=True).start()
    yield started
    started.shutdown()
    started.server_close()
