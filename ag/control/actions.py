"""What an operator can do to a running gateway. Each action answers with what it did, in words."""

import itertools
import logging
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import PlainValidator

from ag.config import ConfigError
from ag.config.explain import suggest, validate
from ag.control.guard import RefusedError
from ag.control.injection import Injection, backhaul_named, cause, pick
from ag.faults import Fault, FaultError
from ag.faults.fault import Forward, Hook
from ag.observe.capture import CaptureError
from ag.settings.values import Count, Name, Table
from ag.transport import TransportError
from e1line import Clock, LineError
from e1line.clock import Handle

if TYPE_CHECKING:
    from ag.control.service import Service

log = logging.getLogger(__name__)

MAX_FAULTS = 8
MAX_BLOCKED_ASPS = 256
NAMES = ("reload", "block", "unblock", "capture/start", "capture/stop", "inject", "inject/clear")

Request = TypeVar("Request", bound=Table)


def _asp(value: Any) -> Any:
    if value == "none" or (type(value) is int and 0 <= value < 2**32):
        return value
    raise ValueError('must be an ASP Identifier from 0 to 4294967295, or "none"')


class _Target(Table):
    line: Name | None = None
    asp: Annotated[int | Literal["none"] | None, PlainValidator(_asp)] = None
    protocol: Name | None = None


class _Clearing(Table):
    id: Count | None = None


class _Injected(NamedTuple):
    asked: Injection
    fault: Fault
    timer: Handle
    until: float


class Actions:
    def __init__(self, service: "Service", clock: Clock) -> None:
        self._service, self._clock = service, clock
        self._injected: dict[int, _Injected] = {}
        self._ids = itertools.count(1)

    async def perform(self, name: str, body: dict[str, Any]) -> list[str]:
        """`name` is one of `NAMES`. Raises `RefusedError`."""
        try:
            if name in ("block", "unblock"):
                return self._block(self._read(_Target, body), name == "block")
            if name == "inject":
                return [self._inject(self._read(Injection, body))]
            if name == "inject/clear":
                return self._clear(self._read(_Clearing, body).id)
            if body:
                raise RefusedError(f"{name} takes all from the gateway's file; send {{}}")
            if name == "reload":
                return await self._service.reload() or ["nothing changed"]
            return [await self._capture(name == "capture/start")]
        except ConfigError as error:
            raise RefusedError(str(error)) from None
        except (CaptureError, FaultError, LineError, TransportError) as error:
            raise RefusedError(str(error), 409, "failed") from None

    def active(self) -> list[dict[str, Any]]:
        """The injected faults. `until` is Unix time."""
        return [
            {"id": n, "what": i.asked.what, "where": i.asked.where, "until": i.until, "hits": i.fault.hits}
            for n, i in self._injected.items()
        ]

    def clear(self, why: str) -> list[str]:
        return [self._remove(number, why) for number in list(self._injected)]

    def _read(self, model: type[Request], body: dict[str, Any]) -> Request:
        return validate(model, body, "the request", self._service.path.parent, ())

    def _block(self, target: _Target, blocked: bool) -> list[str]:
        gateway = self._service.gateway
        if (target.line is None) == (target.asp is None) or (target.line and target.protocol):
            raise RefusedError("the target is in doubt; give a line, or an asp and perhaps its protocol")
        changed: dict[str, bool] = {}
        if target.line:
            monitor = pick("line", target.line, gateway.monitors)
            changed[f"line {target.line}"] = monitor.blocked != blocked
            monitor.blocked = blocked
        else:
            asp_id = target.asp if isinstance(target.asp, int) else None
            name = target.protocol
            sides = [backhaul_named(gateway, name)] if name else list(gateway.backhauls.values())
            if blocked and any(len(side.sg.blocked | {asp_id}) > MAX_BLOCKED_ASPS for side in sides):
                raise RefusedError(f"{MAX_BLOCKED_ASPS} ASPs are blocked; unblock one first", 409, "failed")
            for side in sides:
                known = any(asp.up and asp.asp_id == asp_id for asp in side.sg.asps)
                note = " (not up now)" if blocked and not known else ""
                changed[f"{side.name} ASP {target.asp}{note}"] = (asp_id in side.sg.blocked) != blocked
                (side.block if blocked else side.unblock)(asp_id)
        state, same = ("blocked", "was blocked already") if blocked else ("unblocked", "was not blocked")
        for what in filter(changed.get, changed):
            log.log(logging.WARNING if blocked else logging.INFO, "%s: %s by the operator", what, state)
        return [f"{what}: {state if new else same}" for what, new in changed.items()]

    async def _capture(self, start: bool) -> str:
        service = self._service
        running = service.capture if service.capture and not service.capture.stopped else None
        if not start:
            await service.stop_capture()
            return f"capture to {running.path} stopped" if running else "no capture was running"
        if running:
            return f"capturing to {running.path} already"
        await service.start_capture()
        assert service.capture
        return f"capturing to {service.capture.path}"

    def _inject(self, asked: Injection) -> str:
        if asked.kind != "abort" and len(self._injected) >= MAX_FAULTS:
            raise RefusedError(
                f"{MAX_FAULTS} faults are in force; wait, or run `e1ag inject clear`", 409, "failed"
            )
        try:
            fault = cause(asked, self._service.gateway, self._clock)
        except ValueError as error:
            raise RefusedError(str(error)) from None
        if asked.kind == "abort":
            text = f"{asked.where}: associations aborted by an injected fault: {fault.hits}"
        else:
            number = next(self._ids)
            fault.on_remove(Hook(self._service.gateway, "reload", self._before_reload).remove)
            timer = self._clock.call_later(asked.seconds, lambda: self._remove(number, "its time is up"))
            until = self._service.epoch + self._clock.time() + asked.seconds
            self._injected[number] = _Injected(asked, fault, timer, until)
            text = f"fault {number} injected for {asked.seconds:g} s: {asked.what} on {asked.where}"
        log.warning("%s", text)
        return text

    def _before_reload(self, reload: Forward, *arguments: Any) -> Any:
        """Whoever asks for it: a reload may replace the lines and endpoints that have the faults."""
        self.clear("the gateway reloads")
        return reload(*arguments)

    def _clear(self, number: int | None) -> list[str]:
        if number is None:
            return self.clear("cleared by the operator") or ["no fault was in force"]
        if number not in self._injected:
            raise RefusedError(f"no fault {number} is in force; {suggest(number, self._injected)}")
        return [self._remove(number, "cleared by the operator")]

    def _remove(self, number: int, why: str) -> str:
        asked, fault, timer, _ = self._injected.pop(number)
        timer.cancel()
        try:
            fault.remove()
        except LineError as error:  # the other faults must still come off
            log.error("fault %d: %s", number, error)
            why += f", but {error}"
        lost = "".join(f", {name} {count}" for name, count in fault.overflows.items())
        text = f"fault {number} removed, {why}: {asked.what} on {asked.where}, hits {fault.hits}{lost}"
        log.info("%s", text)
        return text
