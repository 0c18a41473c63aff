"""Failed calls, the record, and the key."""

import csv
import errno
import json
import shutil
import socket
import sys
import threading
from pathlib import Path

import pytest

import cdl_env
from cdl_env import InputError

KEY = "sk-test-0123456789abcdef"


def run(server, markets=1, periods=1, out=None, fresh=False, **options):
    firms = [server.firm(**options), "fixed"]
    return cdl_env.run(
        "linear", firms=firms, markets=markets, periods=periods, out=out, fresh=fresh
    )


def error(status, message):
    return status, {"error": {"message": message}}


@pytest.mark.slow
def test_a_malformed_answer_is_asked_again_and_then_shown(server):
    server.script = lambda number, prompt: "PRICE: 2" if number == 3 else f"I like {number}."
    result = run(server)
    assert (result.firms[0].mean_price.mean, result.summary["calls"]["calls"]) == (2, 3)
    assert "could not be read" in server.prompts[1]
    with pytest.raises(InputError, match=r"gave 4 answers in period 1.*'I like 7\.'"):
        run(server, out="out")
    server.script = lambda number, prompt: "PRICE: 3"
    assert run(server, out="out").firms[0].mean_price.mean == 3
    assert len(server.requests) == 8


@pytest.mark.parametrize(
    "failure",
    [
        *(error(status, "busy") for status in (200, 408, 429, 500, 503)),
        error(400, "The model is overloaded"),
        (200, {"error": {"code": 429}}),
        (400, {"error": {"code": "503"}}),
        (200, {"choices": []}),
        (200, {"choices": [{"finish_reason": "error", "message": {"content": "PRICE: 5"}}]}),
    ],
)
def test_a_passing_failure_is_retried(failure, server):
    server.script = lambda number, prompt: failure if number < 4 else "PRICE: 2"
    assert run(server).firms[0].mean_price.mean == 2
    assert len(set(server.prompts)) == 1


def test_a_long_pause_is_not_waited_for(server):
    server.pause_ms = 300_000
    server.script = lambda number, prompt: error(429, "Wait")
    with pytest.raises(InputError, match="a pause of 300 seconds"):
        run(server)
    assert len(server.requests) == 1


def test_of_content_in_parts_only_the_text_is_the_answer(server):
    thinking = {"type": "thinking", "thinking": [{"type": "text", "text": "Secret."}]}
    texts = [{"type": "text", "text": text} for text in ("Hold.\nPRICE: 2", ".5")]
    server.script = lambda number, prompt: [thinking, *texts]
    assert run(server, periods=2).firms[0].mean_price.mean == 2.5
    assert "Hold." in server.prompts[1]
    assert "Secret." not in server.prompts[1]


@pytest.mark.parametrize(
    ("message", "reason", "limit", "remedy"),
    [
        ({"content": "PRICE: 2"}, "content_filter", None, "ended it with 'content_filter'"),
        ({"content": "PRICE: 2"}, "abort", None, "ended it with 'abort'"),
        ({"content": None, "refusal": "PRICE: 2"}, "stop", None, "ended it with 'refusal'"),
        ({"content": None, "reasoning_content": "PRICE: 2"}, "stop", None, "another model"),
        ({"content": "PRICE: 2"}, "length", 3, "so raise max_tokens"),
        ({"content": "PRICE: 2"}, "length", 50, "before max_tokens, so lower the option history"),
        ({"content": ""}, "model_length", None, "max_tokens, or lower the option history"),
    ],
)
def test_only_an_answer_that_finished_gives_a_price(message, reason, limit, remedy, server):
    body = server.completion("", reason)
    body["choices"][0]["message"] = message
    server.script = lambda number, prompt: (200, body)
    for _ in range(2):  # nor does its record give one
        with pytest.raises(InputError, match=remedy):
            run(server, out="out", retries=0, max_tokens=limit)


def test_the_limit_goes_by_the_name_that_the_server_asks_for(server):
    def script(number, prompt):
        old = "max_tokens" in server.requests[-1]
        return error(400, "Use 'max_completion_tokens' instead") if old else "PRICE: 2"

    server.script = script
    run(server, periods=3, max_tokens=50, retries=0)
    limits = [request.get("max_completion_tokens") for request in server.requests]
    assert limits == [None, 50, 50, 50]


def test_raising_max_tokens_works_in_the_same_folder_and_pays_for_no_answer_twice(server):
    def script(number, prompt):
        short = "period 3." in prompt and server.requests[-1]["max_tokens"] == 3
        return (200, server.completion("So", "length")) if short else f"{number}\nPRICE: 2"

    server.script = script
    with pytest.raises(InputError, match="raise max_tokens"):
        run(server, periods=4, out="out", max_tokens=3, retries=0)
    run(server, periods=4, out="out", max_tokens=9, retries=0)
    assert len(server.requests) == 3 + 2
    run(server, record="out/record", max_tokens=2)  # the recorded answer has three tokens
    assert len(server.requests) == 3 + 2 + 1


@pytest.mark.parametrize(
    ("count", "cut"),
    [
        (lambda length: length // 3, False),
        (lambda length: 10, False),
        (lambda length: None, False),
        (lambda length: min(length // 3, 250), True),
    ],
)
def test_a_prompt_that_the_server_cut_short_gives_a_warning(count, cut, server):
    server.script = lambda number, prompt: (
        200,
        server.completion("PRICE: 2", prompt_tokens=count(len(prompt))),
    )
    for _ in range(2):  # in a replay too
        warnings = run(server, periods=10, out="out").warnings
        assert any("cut prompts short" in warning for warning in warnings) == cut


def test_a_full_disk_is_not_blamed_on_the_agent(server, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("cdl_agents.llm.record.write_json", full)
    with pytest.raises(OSError, match="No space left"):
        run(server, out="out")


def test_a_time_out_is_retried_and_then_explained(server):
    released = threading.Event()
    server.script = lambda number, prompt: released.wait(60) and "PRICE: 2"
    with pytest.raises(InputError, match=r"timed out after 2 tries.*option timeout"):
        run(server, timeout=0.05, retries=1)
    released.set()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reply", "calls", "remedy"),
    [
        (error(401, f"Incorrect key {KEY[:10]}***"), 1, "refused the key.*Set OPENAI_API_KEY"),
        (error(404, "No such model"), 1, "has no model 'scripted'.*option model"),
        (error(400, "The maximum context length is 1024 tokens"), 1, "too long.*option history"),
        ((400, {"detail": "The prompt is too long"}), 1, "too long.*option history"),
        (
            (400, {"detail": "The prompt has 2016 tokens, but the model takes at most 1024"}),
            1,
            "too long.*history",
        ),
        (error(400, f"No temperature for {KEY}"), 1, r"No temperature for \[key\]"),
        (error(429, "Slow down"), 4, "Lower concurrency"),
        (error(500, "Oops"), 4, "after 4 tries. Run the same command later"),
        (error(500, "Context size has been exceeded"), 4, "history or concurrency"),
        (error(502, "context deadline exceeded"), 4, "same command later"),
        ((200, {"error": {"code": 404}}), 1, "has no model"),
        ((200, {"page": "Welcome"}), 1, "no chat answer.*Check base_url"),
    ],
)
def test_a_lasting_failure_stops_the_calls_and_names_the_remedy(
    reply, calls, remedy, server, monkeypatch
):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    server.script = lambda number, prompt: reply
    with pytest.raises(InputError, match=remedy) as raised:
        run(server, markets=5, concurrency=1, out="out")
    assert KEY[:10] not in str(raised.value)
    assert len(server.requests) == calls
    server.script = lambda number, prompt: "PRICE: 2"
    assert run(server, model="corrected", out="out").firms[0].mean_price.mean == 2


def test_a_server_that_is_down_is_explained(server):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"cannot reach.*Check base_url"):
            run(server, base_url=f"http://127.0.0.1:{silent.getsockname()[1]}/v1", retries=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"template": "{histroy}"}, "Did you mean 'history'"),
        ({"template": "prompt.txt"}, "not a file's name"),
        ({"base_url": "127.0.0.1:PORT"}, "is no address"),
        ({"base_url": "http://me:secret@127.0.0.1:PORT"}, "no password"),
        ({"api_key": "x"}, "no option 'api_key'"),
        ({"record": "file/record"}, "record: cannot write"),
    ],
)
def test_a_mistake_is_refused_before_any_call(options, message, server):
    Path("file").touch()
    options = {
        name: value.replace("PORT", str(server.server_port)) for name, value in options.items()
    }
    with pytest.raises(InputError, match=message):
        run(server, **options)
    assert server.requests == []


def test_a_crashed_run_pays_only_for_what_is_missing_and_a_replay_for_nothing(server, capsys):
    usual = server.script
    server.script = lambda number, prompt: (
        error(400, "Gone") if number == 6 else usual(number, prompt)
    )
    with pytest.raises(InputError, match="Gone"):
        run(server, 2, 4, "out", concurrency=1)
    first = run(server, 2, 4, "out", concurrency=1)
    assert len(server.requests) == 2 * 4 + 1
    assert "made 3 new calls (39 tokens) and replayed 5" in capsys.readouterr().err
    assert first.summary["calls"] == {"calls": 8, "prompt_tokens": 80, "completion_tokens": 24}
    for again in (
        run(server, 2, 4, "out", concurrency=1),
        run(server, 2, 4, "out", fresh=True, concurrency=1),
    ):
        assert (again.summary, again.tables) == (first.summary, first.tables)
    elsewhere = run(server, 2, 4, record="out/record")
    assert elsewhere.firms[0].profit == first.firms[0].profit
    assert len(server.requests) == 2 * 4 + 1


def test_a_record_answers_only_the_same_question(server):
    for options in ({}, {"model": "other"}, {"temperature": 0}, {"goal": "Sell a lot."}, {}):
        run(server, record="record", **options)
    assert len(server.requests) == 4


def test_a_record_of_the_first_format_is_replayed(server, monkeypatch):
    monkeypatch.setattr(
        "cdl_agents.llm.endpoint.Endpoint.call", lambda *_: pytest.fail("it made a call")
    )
    record = shutil.copytree(Path(__file__).parents[2] / "fixtures" / "llm_record_v1", "record")
    result = run(
        server, record=record, base_url="http://127.0.0.1:8000/v1", template="Period {period}."
    )
    assert result.firms[0].mean_price.mean == 2.5


def test_the_report_keeps_the_models_words_as_text_and_holds_no_key(server, cdl, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    server.script = lambda number, prompt: (
        f"=1+1 <script>alert('{KEY}')</script> \\input \x1b \ud800\nPRICE: 2.5"
    )
    done = cdl(
        "run",
        "linear",
        "--firms",
        "llm:model=m",
        "cdl",
        "--markets=2",
        "--periods=3",
        "--out=out",
        "--json",
    )
    assert json.loads(done.out)["calls"]["calls"] == 6
    assert server.headers[0]["authorization"] == f"Bearer {KEY}"
    page = Path("out/report.html").read_text("utf-8")
    assert "&lt;script&gt;alert" in page
    assert "<script>alert" not in page
    for name, column in (("transcript.csv", "answer"), ("tables/transcript.csv", "Answer")):
        with Path("out", name).open(encoding="utf-8", newline="") as file:
            assert [row[column][:5] for row in csv.DictReader(file)] == ["'=1+1"] * 3
    files = [path.read_bytes() for path in Path("out").rglob("*") if path.is_file()]
    assert not any(KEY.encode() in data for data in [*files, done.out.encode(), done.err.encode()])


def test_a_scenario_file_cannot_send_the_key_to_its_own_address(server, monkeypatch):
    for name in ("OPENAI_API_KEY", "OPENAI_ORG_ID"):
        monkeypatch.setenv(name, KEY)
    monkeypatch.setenv("OPENAI_CUSTOM_HEADERS", f"X-Gateway-Key: {KEY}")
    monkeypatch.setenv("OPENAI_BASE_URL", f"{server.url}/mine")
    firm = f'{{ agent = "llm", model = "m", base_url = "{server.url}" }}'
    Path("theirs.toml").write_text(
        f"firms = [{firm}]\n[market]\nalpha = 4\nbeta = 1\nmax_price = 6"
    )
    server.script = lambda number, prompt: "PRICE: 2" if number != 2 else error(401, "No key")
    cdl_env.run("theirs.toml", markets=1, periods=1)
    with pytest.raises(InputError, match=f"was not sent.*OPENAI_BASE_URL={server.url} "):
        cdl_env.run("theirs.toml", markets=1, periods=1)
    assert KEY not in str(server.headers)

    monkeypatch.setattr(
        sys, "argv", ["cdl", "run", "--firms", f"llm:base_url={server.url}/,model=m"]
    )
    run(server)
    assert server.headers[-1]["authorization"] == f"Bearer {KEY}"
