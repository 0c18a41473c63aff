"""Calling an OpenAI-compatible chat endpoint, and the rule on who may receive the user's key."""

import json
import os
import random
import re
import sys
import time
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any
from urllib.parse import urlsplit

from cdl_env.errors import InputError

from .failures import Failure
from .reply import Reply, error_in, read_reply

_OPENAI = "https://api.openai.com/v1"
_PLAIN_HEADERS = {
    "host",
    "accept",
    "accept-encoding",
    "connection",
    "content-length",
    "content-type",
    "user-agent",
    "x-stainless-raw-response",  # the client's note to itself, to hand back the whole response
}
_TYPED_ADDRESS = re.compile(r"""base_url\s*=\s*["']?([^\s,"'}]+)""")
# OpenAI's newer models know only the first name, and many other servers only the second.
_NEW_LIMIT, _OLD_LIMIT = "max_completion_tokens", "max_tokens"
_LONGEST_WAIT = 120.0  # seconds
_SHOWN = 400  # how many characters of a server's complaint an error shows


def endpoint_url(base_url: str | None) -> str:
    """The address to call: the given one, or else the environment's, or else OpenAI's."""
    url = (base_url or _usual_url()).rstrip("/")
    parts = urlsplit(url)
    if "@" in parts.netloc or parts.query:
        raise InputError(
            "base_url: results store it, so it may hold no password or query. "
            "Set OPENAI_API_KEY instead"
        )
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise InputError(
            f"base_url: {url!r:.80} is no address. Write it like http://127.0.0.1:8000/v1"
        )
    return url


def may_receive_key(url: str) -> bool:
    """Whether the user chose this address, in the environment or on the command line.

    A scenario file cannot choose it.
    """
    chosen = [_usual_url(), *_TYPED_ADDRESS.findall(" ".join(sys.argv))]
    return url in [address.rstrip("/") for address in chosen]


def _usual_url() -> str:
    return os.environ.get("OPENAI_BASE_URL") or _OPENAI


@dataclass
class Endpoint:
    """A model on a server. It holds no key, so that none is ever pickled or printed."""

    url: str
    model: str
    temperature: float | None
    max_tokens: int | None
    timeout: float
    retries: int

    def __post_init__(self) -> None:
        self._limit_name = _NEW_LIMIT if self.url == _OPENAI else _OLD_LIMIT

    def call(self, prompt: str) -> Reply:
        """Ask for one answer. A passing failure is tried again, with growing pauses."""
        tries = 0
        while True:
            outcome = self._try(prompt)
            tries += 1
            if isinstance(outcome, Reply):
                return outcome
            wait = outcome.wait
            if wait is None:  # the jitter keeps concurrent calls from coming back together
                wait = min(2.0**tries / 4, 8.0) * random.Random().uniform(0.75, 1.0)
            if not outcome.passing or tries > self.retries or wait > _LONGEST_WAIT:
                raise InputError(self._explained(outcome, tries))
            time.sleep(wait)

    def _try(self, prompt: str) -> Reply | Failure:
        """One try, which changes to the newer name of ``max_tokens`` if the server asks for it."""
        name = self._limit_name
        outcome = self._post(prompt, name)
        refused = isinstance(outcome, Failure) and _NEW_LIMIT in outcome.said
        if refused and name == _OLD_LIMIT and self.max_tokens is not None:
            outcome = self._post(prompt, _NEW_LIMIT)
            if isinstance(outcome, Reply):
                self._limit_name = _NEW_LIMIT
        return outcome

    def _post(self, prompt: str, limit_name: str) -> Reply | Failure:
        trusted = may_receive_key(self.url)
        key = os.environ.get("OPENAI_API_KEY", "").strip() if trusted else ""
        if trusted and not key and self.url == _OPENAI:
            raise InputError(
                "there is no key for OpenAI. "
                "Set OPENAI_API_KEY, or name another server with base_url"
            )
        openai = _openai()
        client = _client(self.url, trusted, key, self.timeout)
        settings = {"temperature": self.temperature, limit_name: self.max_tokens}
        try:
            response = client.chat.completions.with_raw_response.create(
                model=self.model,
                messages=[{"role": "user", "content": prompt}],
                **{name: value for name, value in settings.items() if value is not None},
            ).http_response
        except openai.APIStatusError as error:
            response = error.response
        except openai.APITimeoutError:
            return Failure("timeout")
        except openai.APIConnectionError:
            return Failure("unreachable")
        except Exception as error:  # the client's own words may quote the key
            return Failure("refused", said=_cleaned(str(error), key))
        return _outcome(response, key)

    def _explained(self, failure: Failure, tries: int) -> str:
        """What went wrong, with the remedy."""
        url, model = self.url, repr(self.model)
        after = "after 1 try" if tries == 1 else f"after {tries} tries"
        if failure.kind == "key":  # the server's own words may quote a part of the key
            return self._about_key(failure)
        if failure.passing and (failure.wait or 0) > _LONGEST_WAIT:
            text = f"{url} asks for a pause of {failure.wait:,.0f} seconds. Run this again after it"
        else:
            text = {
                "timeout": f"{url} timed out {after}. "
                f"Raise the option timeout, which is {self.timeout:g} seconds",
                "unreachable": f"cannot reach {url} {after}. "
                "Check base_url, and that the server is running",
                "rate": f"{url} still limits the rate {after}. "
                "Lower concurrency, or check your quota",
                "context": f"the context of {model} is still full {after}. "
                "Lower the option history or concurrency, or give the server a longer context",
                "server": f"{url} still fails {after}. Run the same command later",
                "too_long": f"the prompt is too long for {model}. "
                "Lower the option history or max_tokens",
                "model": f"{url} has no model {model}. "
                "Check the option model, and base_url, which usually ends in /v1",
                "no_chat": f"{url} gave no chat answer. Check base_url",
                "refused": f"{url} refused the call. "
                "Check the option model, then temperature and max_tokens",
            }[failure.kind]
        return f"{text}. It said: {failure.said[:_SHOWN]}" if failure.said.strip() else text

    def _about_key(self, failure: Failure) -> str:
        if may_receive_key(self.url):
            return (
                f"{self.url} refused the key (HTTP {failure.status}). "
                f"Set OPENAI_API_KEY to one that may use {self.model!r}"
            )
        return (
            f"{self.url} wants a key. Yours was not sent, because a scenario file could have named "
            f"that address. If you trust it, set OPENAI_BASE_URL={self.url} and OPENAI_API_KEY"
        )


def _outcome(response: Any, key: str) -> Reply | Failure:
    """What an HTTP response holds. Its body decides, because its status may hide a failure."""
    try:
        body = json.loads(response.text)
    except ValueError:
        body = None
    reply = read_reply(body) if response.is_success and not error_in(body) else None
    if reply is None:
        said = _cleaned(response.text, key)
        return Failure.of(response.status_code, response.headers, body, said)
    return replace(reply, answer=_cleaned(reply.answer, key))


def _openai() -> Any:
    try:
        import openai
    except ImportError:
        raise InputError(
            "it needs the openai client. In the checkout, run: pip install '.[llm]'"
        ) from None
    return openai


@lru_cache(maxsize=16)
def _client(url: str, trusted: bool, key: str, timeout: float) -> Any:
    openai = _openai()
    hooks = [] if trusted else [_drop_credentials]
    return openai.OpenAI(
        base_url=url,
        api_key=key or "none",  # given no key, the client would take the environment's
        timeout=timeout,
        max_retries=0,  # it judges a failure by its status alone
        http_client=openai.DefaultHttpxClient(event_hooks={"request": hooks}),
    )


def _drop_credentials(request: Any) -> None:
    """Remove what else the client takes from the environment, such as a gateway's own key."""
    for name in set(request.headers) - _PLAIN_HEADERS:
        del request.headers[name]


def _cleaned(text: str, key: str) -> str:
    """A server's text as valid Unicode, without the key. A few letters are no secret."""
    text = text.encode(errors="replace").decode()
    return text.replace(key, "[key]") if len(key) >= 8 else text
