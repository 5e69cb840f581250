"""The control port: plain HTTP on the gateway's loop, within limits that keep signalling first."""

import asyncio
import json
import logging
import math
import os
import socket
from collections import Counter
from collections.abc import Callable
from importlib import resources
from typing import TYPE_CHECKING, Any

from aiohttp import web

from ag.control import actions, guard
from ag.control.feed import TICK, Feed
from ag.control.guard import RefusedError
from ag.settings.control import ControlSettings
from ag.transport import TransportError, format_address

if TYPE_CHECKING:
    from ag.control.monitor import Monitor
    from ag.control.service import Service

log = logging.getLogger(__name__)

MAX_CONNECTIONS, MAX_READERS = 32, 4
MAX_BODY = 4096
PATIENCE, ACTION_PATIENCE = 10.0, 60.0
"""Seconds for a request and its answer, or for one write of the trace; and for an action."""
KEEPALIVE = 5.0
MIN_GAP, LOOP_SHARE = 0.01, 0.1
"""Answers are this many seconds apart, or as many more as keeps them to this share of the loop's time."""

_PAGE = {
    "/": ("index.html", "text/html"),
    "/app.js": ("app.js", "text/javascript"),
    "/style.css": ("style.css", "text/css"),
}
_ACTIONS = {f"/api/{name}": name for name in actions.NAMES}
# aiohttp would log each malformed request with its headers, and so perhaps with the token.
_SILENT = logging.Logger("silent", logging.CRITICAL + 1)


class _Connection(web.RequestHandler):
    """Serves one request, and is cut when its time is up, whether it is slow to ask or to read."""

    def __init__(self, manager: web.Server, owner: "ControlServer") -> None:
        super().__init__(
            manager,
            loop=asyncio.get_running_loop(),
            logger=_SILENT,
            access_log=_SILENT,
            max_headers=64,
            read_bufsize=MAX_BODY,
            auto_decompress=False,
        )
        self.acting = False
        self._owner = owner
        self._wire: asyncio.Transport | None = None
        self._deadline: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._wire = transport
        if len(self._owner.connections) >= MAX_CONNECTIONS:
            self._refuse("max_connections")
        else:
            self._owner.connections.add(self)
            self.allow(PATIENCE)

    def connection_lost(self, exc: BaseException | None) -> None:
        self._owner.connections.discard(self)
        self._wire = None
        if self._deadline:
            self._deadline.cancel()
        super().connection_lost(exc)

    def allow(self, seconds: float) -> None:
        if self._deadline:
            self._deadline.cancel()
        if self._wire:
            self._deadline = asyncio.get_running_loop().call_later(seconds, self._refuse, "too_slow")

    def cut(self) -> None:
        if self._wire:
            self._wire.abort()

    def _refuse(self, cause: str) -> None:
        self._owner.refused[cause] += 1
        self.cut()


class ControlServer:
    def __init__(self, service: "Service", monitor: "Monitor", settings: ControlSettings) -> None:
        self.settings = settings
        self.address = settings.listen
        """With the port taken, once started."""
        self.connections: set[_Connection] = set()
        self.refused = Counter[str]()
        self._loop = asyncio.get_running_loop()
        self.actions, self.feed = actions.Actions(service, self._loop), Feed(service, self._loop)
        self._monitor = monitor
        self._listener: asyncio.Server | None = None
        self._turn, self._next_turn = asyncio.Lock(), 0.0
        self._acting: set[asyncio.Task[list[str]]] = set()
        self._views: dict[str, Callable[[], web.Response]] = {
            "/api/status": lambda: web.json_response(monitor.status()),
            "/metrics": self._metrics,
            "/health": self._health,
        }

    async def start(self) -> None:
        """Raises `TransportError`."""
        manager = web.Server(self._handle, handler_cancellation=True)
        try:
            self._listener = await self._loop.create_server(
                lambda: _Connection(manager, self), *self.settings.listen, backlog=MAX_CONNECTIONS
            )
        except OSError as error:
            cause = error.strerror if isinstance(error, socket.gaierror) else os.strerror(error.errno or 0)
            raise TransportError(
                f"control: cannot listen on {format_address(self.settings.listen)}: "
                f"{cause if error.errno else error}; stop what has the port, or change listen in [control]"
            ) from None
        self.address = self._listener.sockets[0].getsockname()[:2]

    async def close(self) -> None:
        """An action under way still gets its answer: it may be the reload that closes us."""
        if self._listener:
            self._listener.close()
            self._listener = None
        self.actions.clear("the control port closes")
        for connection in list(self.connections):
            if not connection.acting:
                connection.cut()
        await asyncio.sleep(0)

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        try:
            response = await self._route(request)
        except RefusedError as error:
            self.refused[error.cause] += 1
            if error.status in (401, 403) and self.refused[error.cause].bit_count() == 1:
                count = self.refused[error.cause]
                log.warning("control: %s refused (%d so far): %s", request.remote, count, error)
            response = web.json_response({"error": str(error)}, status=error.status)
            if error.status == 401:
                response.headers["WWW-Authenticate"] = "Bearer"
        except ConnectionError:
            raise
        except Exception:
            log.exception("control: %s failed", request.path)
            response = web.json_response({"error": "the gateway failed to answer; see its log"}, status=500)
        if not response.prepared:
            response.headers.update(guard.HEADERS)
        response.force_close()
        return response

    async def _route(self, request: web.BaseRequest) -> web.StreamResponse:
        path, connection = request.path, request.protocol
        assert isinstance(connection, _Connection)
        guard.admit(self.settings, request.method, request.headers, page=path in _PAGE)
        if path not in (*_PAGE, *_ACTIONS, *self._views, "/api/trace"):
            raise RefusedError("there is no such path; start at / or /api/status", 404)
        if request.method != (method := "POST" if path in _ACTIONS else "GET"):
            raise RefusedError(f"{path} takes no other method; use {method}", 405)
        if path in _PAGE:
            name, kind = _PAGE[path]
            text = (resources.files("ag.control") / "page" / name).read_bytes()
            return web.Response(body=text, content_type=kind, charset="utf-8")
        body = await _read_body(request) if path in _ACTIONS else {}
        async with self._turn:
            await asyncio.sleep(self._next_turn - self._loop.time())
            if not self._listener:
                raise RefusedError("the control port is closing; try again", 503, "closing")
            began = self._loop.time()
            response = self._views[path]() if path in self._views else None
            self._next_turn = began + max(MIN_GAP, (self._loop.time() - began) / LOOP_SHARE)
        if response is not None:
            return response
        if path in _ACTIONS:
            return await self._act(_ACTIONS[path], body, request, connection)
        return await self._trace(request, connection)

    def _metrics(self) -> web.Response:
        kind = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=self._monitor.metrics(), headers={"Content-Type": kind})

    def _health(self) -> web.Response:
        problems = self._monitor.health()
        answer = {"healthy": not problems, "problems": problems}
        return web.json_response(answer, status=503 if problems else 200)

    async def _act(
        self, name: str, body: dict[str, Any], request: web.BaseRequest, connection: _Connection
    ) -> web.Response:
        log.info("control: %s asks for %s", request.remote, name)
        connection.acting = True
        connection.allow(ACTION_PATIENCE)
        # A client that hangs up must not leave a reload half done.
        task = asyncio.create_task(self.actions.perform(name, body))
        self._acting.add(task)
        task.add_done_callback(self._acting.discard)
        return web.json_response({"done": await asyncio.shield(task)})

    async def _trace(self, request: web.BaseRequest, connection: _Connection) -> web.StreamResponse:
        if len(self.feed.readers) >= MAX_READERS:
            raise RefusedError(
                f"{MAX_READERS} readers follow the trace already; close a status page or an `e1ag trace`",
                *(503, "max_readers"),
            )
        response = web.StreamResponse(headers=guard.HEADERS | {"Content-Type": "application/x-ndjson"})
        reader, written_at = self.feed.join(), -math.inf
        try:
            await response.prepare(request)
            while self._listener:
                if octets := reader.take(even_if_idle=self._loop.time() - written_at >= KEEPALIVE):
                    await response.write(octets)
                    written_at = self._loop.time()
                connection.allow(PATIENCE)
                await asyncio.sleep(TICK)
        finally:
            self.feed.leave(reader)
        return response


async def _read_body(request: web.BaseRequest) -> dict[str, Any]:
    octets = b""
    while chunk := await request.content.read(MAX_BODY):
        octets += chunk
        if len(octets) > MAX_BODY:
            raise RefusedError(f"the request is too long; send {MAX_BODY} octets at most", 413, "too_long")
    try:
        body = json.loads(octets or b"{}")
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise RefusedError("the request is no JSON object; send one, such as {}")
    return body
