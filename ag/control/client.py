"""A client of a running gateway's control port."""

import contextlib
import http.client
import json
import os
import urllib.error
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from ag.config.text import ConfigError, read_tables
from ag.observe.logs import printable
from ag.settings.control import DEFAULT_ADDRESS, check_token, read_token
from ag.settings.values import parse_address
from ag.transport import format_address

TIMEOUT, ACTION_TIMEOUT = 15.0, 60.0
MAX_ANSWER, MAX_LINE = 32 << 20, 1 << 20
_ANY = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class ControlError(Exception):
    """The text names the cause and the remedy."""

    def __init__(self, text: str, status: int | None = None) -> None:
        super().__init__("\n".join(map(printable, text.split("\n"))))
        self.status = status
        """Of the HTTP answer, if there was one."""


class Client:
    def __init__(self, url: str, token: str | None = None, no_token: str = "") -> None:
        """`no_token` is why there is none, should the gateway ask for one."""
        url = url if "://" in url else f"http://{url}"
        try:
            parts = urlsplit(url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or "@" in url or not url.isascii():
            raise ControlError("the control port's address is no URL; give one such as http://127.0.0.1:8642")
        try:
            self._headers = {"Authorization": f"Bearer {check_token(token)}"} if token else {}
        except ValueError as error:
            raise ControlError(f"the control port {error}") from None
        self.url, self._no_token = url.rstrip("/"), no_token
        # Without the handlers for proxies and redirects, the token goes nowhere else.
        self._opener = urllib.request.OpenerDirector()
        self._opener.add_handler(urllib.request.HTTPHandler())
        if parts.scheme == "https":
            self._opener.add_handler(urllib.request.HTTPSHandler())

    @classmethod
    def locate(cls, file: Path | None = None, url: str | None = None, token: str | None = None) -> Self:
        """Only `[control]` is read, so a mistake in another table does not lock the operator out.

        A file's token goes to `url` only if that file was named.
        """
        token = token or os.environ.get("E1AG_TOKEN", "").strip()
        if file is None and url is None and Path("gateway.toml").is_file():
            file = Path("gateway.toml")
        if file is None:
            return cls(url or format_address(DEFAULT_ADDRESS), token)
        try:
            table = read_tables(file).get("control")
        except ConfigError as error:
            raise ControlError(str(error)) from None
        if not isinstance(table, dict):
            raise ControlError(f"{file} has no [control] table; add one, then send the gateway SIGHUP")
        try:
            host, port = parse_address(table["listen"]) if "listen" in table else DEFAULT_ADDRESS
        except ValueError as error:
            raise ControlError(f"{file}: control.listen {error}") from None
        if not (port or url):
            raise ControlError(f"{file}: control.listen has port 0; give --url with the port in the log")
        no_token = ""
        try:
            if not token and "token" in table:
                token = check_token(str(table["token"]))
            elif not token and "token_file" in table:
                token = read_token(file.parent / os.path.expanduser(str(table["token_file"])))
        except ValueError as error:
            no_token = f" ({file}: control {error})"
        return cls(url or format_address((_ANY.get(host, host), port)), token, no_token)

    def get(self, path: str) -> Any:
        """The answer's JSON."""
        with self._open(path) as answer:
            return json.loads(answer.read(MAX_ANSWER))

    def post(self, path: str, body: dict[str, Any]) -> Any:
        with self._open(path, json.dumps(body).encode()) as answer:
            return json.loads(answer.read(MAX_ANSWER))

    def follow(self, path: str) -> Iterator[Any]:
        """Each line's JSON, until the gateway ends the stream."""
        with (
            self._open(path) as answer,
            contextlib.suppress(http.client.IncompleteRead, ConnectionResetError),
        ):
            while (line := answer.readline(MAX_LINE)).endswith(b"\n"):
                yield json.loads(line)

    @contextlib.contextmanager
    def _open(self, path: str, body: bytes | None = None) -> Iterator[http.client.HTTPResponse]:
        headers = self._headers | ({"Content-Type": "application/json"} if body else {})
        request = urllib.request.Request(self.url + path, body, headers)
        try:
            with self._opener.open(request, timeout=ACTION_TIMEOUT if body else TIMEOUT) as answer:
                if answer.status != 200:
                    raise self._refusal(answer)
                yield answer
        except (OSError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            raise ControlError(
                f"no answer from {self.url}: {getattr(cause, 'strerror', None) or cause}; "
                "check that the gateway runs with [control], and name its file or its --url"
            ) from None
        except ValueError:
            raise ControlError(f"{self.url} does not answer as e1ag does; check the address") from None

    def _refusal(self, answer: http.client.HTTPResponse) -> ControlError:
        try:
            text = str(json.loads(answer.read(MAX_LINE))["error"])
        except (ValueError, KeyError, TypeError):
            text = f"{self.url} answers HTTP {answer.status}; check that it is a gateway's control port"
        return ControlError(text + (self._no_token if answer.status == 401 else ""), answer.status)
