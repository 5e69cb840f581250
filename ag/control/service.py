"""A gateway that runs unattended: its file, reloads, the capture and the control port."""

import asyncio
import concurrent.futures
import contextlib
import errno
import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

from ag import config
from ag.control.notify import notify
from ag.events import Tap
from ag.gateway import Gateway, running
from ag.observe.capture import Capture, CaptureError, Rotation
from ag.observe.logs import Log, Recent, summarised
from ag.settings import GatewaySettings
from ag.settings.control import ControlSettings
from ag.transport import TransportError, format_address
from e1line import LineError

if TYPE_CHECKING:
    from ag.control.monitor import Monitor
    from ag.control.server import ControlServer

log = logging.getLogger(__name__)

RECENT = 200
"""Log records kept for the status."""
DISK_TIMEOUT = 10.0
"""Seconds allowed for reading the gateway file, and for opening or closing a capture."""
RELOAD_ERRORS = config.ConfigError, LineError, TransportError
_DISK_TROUBLE = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.ETIMEDOUT

Result = TypeVar("Result")


class Reload(NamedTuple):
    time: float  # Unix
    ok: bool
    text: str


class UnopenedCapture(NamedTuple):
    path: Path
    stopped: str
    dropped: int = 0


async def _on_disk(work: Callable[[], Result], undo: Callable[[Result], object] = lambda _: None) -> Result:
    """`work` in a thread that nobody joins, as a hung disk may keep it. A late result goes to `undo`."""
    future = concurrent.futures.Future[Result]()

    def run() -> None:
        with contextlib.suppress(concurrent.futures.InvalidStateError):
            try:
                result = work()
            except Exception as error:
                future.set_exception(error)
            else:
                try:
                    future.set_result(result)
                except concurrent.futures.InvalidStateError:
                    undo(result)

    threading.Thread(target=run, name="disk", daemon=True).start()
    done, _ = await asyncio.wait([waiting := asyncio.wrap_future(future)], timeout=DISK_TIMEOUT)
    if not done and future.cancel():
        raise OSError(errno.ETIMEDOUT, f"the disk did not answer within {DISK_TIMEOUT:g} s")
    return await waiting


class Service:
    """Runs inside `async with`, which raises `LineError`, `TransportError` or `CaptureError`.

    `capture_file` stands in for [capture]. `logs` follows [log], except in the keys of `log_overrides`.
    """

    gateway: Gateway

    def __init__(
        self,
        path: Path,
        settings: GatewaySettings | None = None,
        *,
        capture_file: Path | None = None,
        logs: Log | None = None,
        log_overrides: dict[str, str] | None = None,
    ) -> None:
        self.path = path
        self.logs = logs
        self.started_at = time.time()
        self.epoch = self.started_at - time.monotonic()
        self.last_reload: Reload | None = None
        self.capture: Capture | UnopenedCapture | None = None
        self.monitor: Monitor | None = None
        self.control: ControlServer | None = None
        self.faults: Callable[[], list[dict[str, Any]]] = list
        """Gives the injected faults that are in force."""
        self._settings = config.load(path) if settings is None else settings
        self._capture_file = capture_file
        self._log_overrides = log_overrides or {}
        self._recent = Recent(RECENT)
        self.recent = self._recent.records
        self._tap = Tap()
        self._turn = asyncio.Lock()  # one change at a time
        self._closing = False

    async def __aenter__(self) -> Self:
        async with contextlib.AsyncExitStack() as stack:
            stack.enter_context(summarised(self._recent))
            stack.push_async_callback(self._close_capture)  # last, so that it holds the releases
            self.gateway = await stack.enter_async_context(running(self._settings, self._tap))
            stack.push_async_callback(self._close_control)
            async with self._turn:
                if self._settings.control:
                    self._adopt(await self._open_control(self._settings.control))
                # The capture opens last, so that a second gateway started by mistake does not touch it.
                await self._apply_capture()
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def reload(self) -> list[str]:
        """Apply the file, and say what changed. Raises one of `RELOAD_ERRORS`, with nothing changed."""
        return await asyncio.shield(self._reload_and_report())  # a client that leaves must not halve it

    async def start_capture(self) -> None:
        """Does nothing if one runs. Raises `CaptureError`."""
        async with self._turn:
            if self.capture is None or self.capture.stopped:
                await self._close_capture()
                await self._open_capture()

    async def stop_capture(self) -> None:
        async with self._turn:
            await self._close_capture()

    async def _reload_and_report(self) -> list[str]:
        async with self._turn:
            if self._closing:
                raise config.ConfigError(self.path, ["was not read, as the gateway is shutting down"])
            notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
            try:
                changes = await self._reload()
            except RELOAD_ERRORS as error:
                self.last_reload = Reload(time.time(), False, str(error))
                for problem in str(error).split("\n"):
                    log.error("reload refused, nothing changed: %s", problem)
                raise
            finally:
                self._drop_unused_monitor()
                notify("READY=1")
            self.last_reload = Reload(time.time(), True, "; ".join(changes) or "nothing changed")
            log.info("reloaded %s: %s", self.path, self.last_reload.text)
            return changes

    async def _reload(self) -> list[str]:
        old = self._settings
        try:
            new = await _on_disk(lambda: config.load(self.path))
        except OSError as error:
            raise config.ConfigError(self.path, [f"cannot be read: {error.strerror}"]) from None

        # What can refuse comes first. With a port that we hold ourselves, only a new host can be tried.
        server, held = None, self.control.settings if self.control else None
        if new.control and new.control != held:
            host, port = new.control.listen
            if not self.control or port != self.control.address[1]:
                server = await self._open_control(new.control)
            elif host != self.control.settings.listen[0]:
                trial = await self._open_control(new.control.model_copy(update={"listen": (host, 0)}))
                await trial.close()
        try:
            changes = await self.gateway.reload(new)
        except BaseException:
            if server:
                await server.close()
            raise
        self._settings = new

        if new.log != old.log:
            changes.append("[log] changed")
            if self.logs:
                self.logs.configure(**new.log.model_dump() | self._log_overrides)
        if new.capture != old.capture and not self._capture_file:
            await self._close_capture()
            await self._apply_capture()
            failure = self.capture and self.capture.stopped
            changes.append("[capture] changed" + (f", but cannot start: {failure}" if failure else ""))
        if new.control != held:
            changes.append(await self._hand_over(server, new.control))
        return changes

    async def _open_control(self, settings: ControlSettings) -> "ControlServer":
        from ag.control.monitor import Monitor
        from ag.control.server import ControlServer

        self.monitor = self.monitor or Monitor(self)
        server = ControlServer(self, self.monitor, settings)
        await server.start()
        return server

    def _adopt(self, server: "ControlServer | None") -> None:
        self.control = server
        self.faults = server.actions.active if server else list
        if server:
            log.info("control: listening on %s", format_address(server.address))

    def _drop_unused_monitor(self) -> None:
        if self.monitor and not self.control:
            self.monitor.close()
            self.monitor = None

    async def _hand_over(self, server: "ControlServer | None", settings: ControlSettings | None) -> str:
        """`server` is None if it needs the old one's port."""
        old, change = self.control, "[control] changed"
        if old:
            await old.close()
            log.info("control: closed %s", format_address(old.address))
        if old and settings and not server:
            try:
                server = await self._open_control(settings)
            except TransportError as error:
                log.error("%s", change := f"[control] was not applied: {error}")
                with contextlib.suppress(TransportError):
                    server = await self._open_control(old.settings)
        self._adopt(server)
        return change

    async def _close_control(self) -> None:
        async with self._turn:
            self._closing = True
        if self.control:
            await self.control.close()
        self._adopt(None)
        self._drop_unused_monitor()

    async def _apply_capture(self) -> None:
        if self._capture_file or (self._settings.capture and self._settings.capture.at_start):
            try:
                await self._open_capture()
            except CaptureError as error:
                # Only a wrong path on the command line is fatal: someone is there to retype it.
                if self._capture_file and getattr(error.__cause__, "errno", None) not in _DISK_TROUBLE:
                    raise
                log.warning("%s", error)

    async def _open_capture(self) -> None:
        if self._capture_file:
            path, rotation = self._capture_file, None
        elif table := self._settings.capture:
            path, rotation = table.path, Rotation(table.file_mib << 20, table.files)
        else:
            raise CaptureError(f"{self.path} names no capture file; add [capture] with a path, and reload")
        epoch = time.time() - time.monotonic()  # afresh: the wall clock may have been set since the start
        try:
            capture = await _on_disk(lambda: Capture(path, epoch=epoch, rotation=rotation), Capture.close)
        except OSError as error:
            self.capture = UnopenedCapture(path, error.strerror or str(error))
            raise CaptureError(
                f"cannot write the capture {path}: {self.capture.stopped}; make room, or choose another path"
            ) from error
        self.capture = capture
        self._tap.append(capture)
        log.info("capture to %s started", path)

    async def _close_capture(self) -> None:
        capture, self.capture = self.capture, None
        if isinstance(capture, Capture):
            self._tap.remove(capture)
            await _on_disk(capture.close)
            log.info("capture to %s closed, %d events dropped", capture.path, capture.dropped)
