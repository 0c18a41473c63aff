"""One call to an OpenAI-compatible chat endpoint, and the rule on who may receive the user's key."""

import os
import re
import sys
from dataclasses import dataclass
from functools import lru_cache
from typing import Any
from urllib.parse import urlsplit

from cdl_env.errors import InputError

_OPENAI = "https://api.openai.com/v1"
_PLAIN_HEADERS = {
    "host",
    "accept",
    "accept-encoding",
    "connection",
    "content-length",
    "content-type",
    "user-agent",
}
_TOO_LONG = re.compile(
    r"context|too (long|large|many tokens)|maximum.*(length|tokens)|\d tokens", re.IGNORECASE
)


@dataclass(frozen=True)
class Reply:
    """A model's answer. It is ``cut_off`` if it reached its limit of tokens. A server may not count tokens."""

    answer: str
    cut_off: bool
    prompt_tokens: int | None
    completion_tokens: int | None


def endpoint_url(base_url: str | None) -> str:
    """The address to call: the given one, or else the environment's, or else OpenAI's."""
    url = (base_url or os.environ.get("OPENAI_BASE_URL") or _OPENAI).rstrip("/")
    parts = urlsplit(url)
    if "@" in parts.netloc or parts.query:
        raise InputError(
            "base_url: results store it, so it may hold no password or query. Set OPENAI_API_KEY instead"
        )
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise InputError(
            f"base_url: {url!r:.80} is no address. Write it like http://127.0.0.1:8000/v1"
        )
    return url


def may_receive_key(url: str) -> bool:
    """Whether the user chose this address, in the environment or on the command line. A scenario file cannot."""
    typed = [
        found.rstrip("/")
        for found in re.findall(r"""base_url\s*=\s*["']?([^\s,"'}]+)""", " ".join(sys.argv))
    ]
    return url in (*typed, (os.environ.get("OPENAI_BASE_URL") or _OPENAI).rstrip("/"))


@dataclass(frozen=True)
class Endpoint:
    """A model on a server. It holds no key, so that none is ever pickled or printed."""

    url: str
    model: str
    temperature: float | None
    max_tokens: int | None
    timeout: float
    retries: int

    def call(self, prompt: str) -> Reply:
        """Ask once. The client itself retries rate limits, time-outs and server errors, with growing pauses."""
        trusted = may_receive_key(self.url)
        key = os.environ.get("OPENAI_API_KEY", "").strip() if trusted else ""
        if trusted and not key and self.url == _OPENAI:
            raise InputError(
                "there is no key for OpenAI. Set OPENAI_API_KEY, or name another server with base_url"
            )
        client = _client(self.url, trusted, key, self.timeout, self.retries)
        # OpenAI's newer models know only the first name, and many other servers only the second.
        limit = "max_completion_tokens" if self.url == _OPENAI else "max_tokens"
        settings = {"temperature": self.temperature, limit: self.max_tokens}
        try:
            response = client.chat.completions.create(
                model=self.model,
                messages=[{"role": "user", "content": prompt}],
                **{name: value for name, value in settings.items() if value is not None},
            )
        except Exception as error:
            raise InputError(self._explained(error, key)) from None
        try:
            choice = response.choices[0]
            answer = _cleaned(
                choice.message.content or getattr(choice.message, "refusal", None) or "", key
            )
        except (AttributeError, IndexError, TypeError):
            said = _cleaned(str(response), key)
            raise InputError(
                f"{self.url} gave no chat answer, but {said!r:.200}. Check base_url"
            ) from None
        tokens = [
            getattr(response.usage, name, None) for name in ("prompt_tokens", "completion_tokens")
        ]
        return Reply(
            answer,
            choice.finish_reason == "length",
            *(n if type(n) is int else None for n in tokens),
        )

    def _explained(self, error: Exception, key: str) -> str:
        """What went wrong, with the remedy."""
        import openai

        status = error.status_code if isinstance(error, openai.APIStatusError) else None
        said = _cleaned(
            error.response.text if isinstance(error, openai.APIStatusError) else str(error), key
        )[:400]
        again = f"after {self.retries + 1} tries"
        if status in (401, 403):  # the server's own words may quote a part of the key
            if not may_receive_key(self.url):
                return (
                    f"{self.url} wants a key. Yours was not sent, because a scenario file could have named that "
                    f"address. If you trust it, set OPENAI_BASE_URL={self.url} and OPENAI_API_KEY"
                )
            return f"{self.url} refused the key (HTTP {status}). Set OPENAI_API_KEY to one that may use {self.model!r}"
        if isinstance(error, openai.APITimeoutError):
            return f"{self.url} timed out {again}. Raise the option timeout, which is {self.timeout:g} seconds"
        if isinstance(error, openai.APIConnectionError):
            return (
                f"cannot reach {self.url} {again}. Check base_url, and that the server is running"
            )
        if status == 429:
            return f"{self.url} still limits the rate {again}. Lower concurrency, or check your quota. It said: {said}"
        if status is not None and status >= 500:
            return f"{self.url} still fails {again}. Run the same command later. It said: {said}"
        if status == 413 or (status in (400, 422) and _TOO_LONG.search(said)):
            return f"the prompt is too long for {self.model!r}. Lower the option history or max_tokens. It said: {said}"
        if status == 404:
            return (
                f"{self.url} has no model {self.model!r}. Check the option model, and base_url, which usually ends in "
                f"/v1. It said: {said}"
            )
        return f"{self.url} refused the call. Check the option model, then temperature and max_tokens. It said: {said}"


@lru_cache(maxsize=16)
def _client(url: str, trusted: bool, key: str, timeout: float, retries: int) -> Any:
    try:
        import openai
    except ImportError:
        raise InputError(
            "it needs the openai client. In the checkout, run: pip install '.[llm]'"
        ) from None
    http = openai.DefaultHttpxClient(
        event_hooks={"request": [] if trusted else [_drop_credentials]}
    )
    # The client insists on a key, and would take the environment's if it were given none.
    return openai.OpenAI(
        base_url=url, api_key=key or "none", timeout=timeout, max_retries=retries, http_client=http
    )


def _drop_credentials(request: Any) -> None:
    """Remove what else the client takes from the environment, such as an organisation or a gateway's own key."""
    for name in set(request.headers) - _PLAIN_HEADERS:
        del request.headers[name]


def _cleaned(text: str, key: str) -> str:
    """A server's text as valid Unicode, without the key. A stand-in of a few letters is no secret."""
    text = text.encode(errors="replace").decode()
    return text.replace(key, "[key]") if len(key) >= 8 else text
