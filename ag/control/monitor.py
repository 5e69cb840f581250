"""Samples a running gateway once a second, and answers for its status, metrics and health."""

import asyncio
import dataclasses
from collections import deque
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from ag import __version__
from ag.control import health, metrics
from ag.control.status import Json, backhaul_status, channel_status, line_status
from e1line import Alarm, Capability, Clock, Line
from e1line.g826 import BLOCKS_PER_SECOND, Performance

if TYPE_CHECKING:
    from ag.control.service import Service

WINDOW = 10
"""Seconds that rates, recent errors and the worst lag look back."""
MAX_EVENTS, MAX_EVENT_TEXT = 50, 500
_DEFECTS = (Alarm.LOS, Alarm.AIS, Alarm.LOF)  # RAI is about the other direction


class _Sample(NamedTuple):
    time: float
    frames_received: int
    frames_sent: int
    errors: int
    crc4_errors: int


def _live_timers(clock: Clock) -> int | None:
    """asyncio has no public count, and another loop may keep its timers elsewhere."""
    scheduled = getattr(clock, "_scheduled", None)
    return None if scheduled is None else sum(not timer.cancelled() for timer in scheduled)


class _LineHistory:
    def __init__(self, line: Line, now: float) -> None:
        self._line = line
        self._performance = Performance()
        self._samples = deque([self._read(now)], maxlen=WINDOW + 1)

    def _read(self, now: float) -> _Sample:
        c = self._line.counters
        errors = c.fcs_errors + c.aborts + c.fas_errors + c.crc4_errors + c.slips
        return _Sample(now, c.frames_received, c.frames_sent, errors, c.crc4_errors)

    def sample(self, now: float) -> None:
        before, after = self._samples[-1], self._read(now)
        self._samples.append(after)
        if Capability.CRC4 in self._line.capabilities:
            self._performance.add_second(
                after.crc4_errors - before.crc4_errors,
                defect=self._line.alarm in _DEFECTS,
                blocks=round(BLOCKS_PER_SECOND * max(now - before.time, 1)),  # more, after a stall
            )

    def status(self) -> Json:
        first, last, performance = self._samples[0], self._samples[-1], self._performance
        seconds = last.time - first.time or 1
        g826 = {"available": performance.available, **dataclasses.asdict(performance.figures)}
        return {
            "rates": {
                name: round((getattr(last, name) - getattr(first, name)) / seconds, 1)
                for name in ("frames_received", "frames_sent", "errors")
            },
            "recent_errored_seconds": sum(b.errors > a.errors for a, b in pairwise(self._samples)),
            "g826": g826 if Capability.CRC4 in self._line.capabilities else None,
        }


class Monitor:
    def __init__(self, service: "Service", clock: Clock | None = None) -> None:
        self._service = service
        self._clock: Clock = clock or asyncio.get_running_loop()
        self._histories: dict[Line, _LineHistory] = {}
        self._lags = deque([0.0], maxlen=WINDOW)
        self._follow_lines()
        self._due = self._clock.time() + 1
        self._timer = self._clock.call_later(1, self._sample)

    def close(self) -> None:
        self._timer.cancel()

    def status(self) -> Json:
        service, gateway = self._service, self._service.gateway
        self._follow_lines()
        lines = {
            name: {**line_status(monitor), **self._histories[monitor.line].status(), "channels": []}
            for name, monitor in gateway.monitors.items()
        }
        for backhaul in gateway.backhauls.values():
            for interface in backhaul.interfaces:
                for relay in interface.relays.values():
                    lines[relay.line.name]["channels"].append(channel_status(relay, interface, backhaul.name))
        now, capture, reload = service.epoch + self._clock.time(), service.capture, service.last_reload
        status: Json = {
            "version": __version__,
            "file": str(service.path),
            "time": round(now, 3),
            "started_at": round(service.started_at, 3),
            "loop_lag": {"last_seconds": self._lags[-1], "max_seconds": max(self._lags)},
            "timers": _live_timers(self._clock),
            "last_reload": reload and {"time": reload.time, "ok": reload.ok, "text": reload.text},
            "capture": None
            if capture is None
            else {"path": str(capture.path), "stopped": bool(capture.stopped), "dropped": capture.dropped},
            "dropped_log_records": service.logs.dropped if service.logs else 0,
            "control_refused": dict(service.control.refused) if service.control else {},
            "faults": [{key: fault[key] for key in ("what", "where", "until")} for fault in service.faults()],
            "lines": list(lines.values()),
            "backhauls": [backhaul_status(backhaul) for backhaul in gateway.backhauls.values()],
            "events": [
                {"time": event.time, "level": event.level, "text": event.text[:MAX_EVENT_TEXT]}
                for event in list(service.recent)[-MAX_EVENTS:]
            ],
        }
        return {"health": health.judge(status), **status}

    def metrics(self) -> bytes:
        return metrics.render(self.status())

    def health(self) -> list[str]:
        """The problems, worst first."""
        return [problem["text"] for problem in self.status()["health"]["problems"]]

    def _follow_lines(self) -> None:
        """A reload may have replaced some."""
        self._histories = {
            monitor.line: self._histories.get(monitor.line) or _LineHistory(monitor.line, self._clock.time())
            for monitor in self._service.gateway.monitors.values()
        }

    def _sample(self) -> None:
        now = self._clock.time()
        lag = max(now - self._due, 0)
        self._due += 1 + int(lag)
        self._timer = self._clock.call_later(self._due - now, self._sample)
        self._lags.append(round(lag, 4))
        for history in self._histories.values():
            history.sample(now)
        self._follow_lines()
