"""One line of osmo-e1d, kept open through restarts of the daemon."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from e1line.channels import HdlcChannel, RawChannel, TimeslotChannel
from e1line.e1d import control, protocol
from e1line.e1d.protocol import AlarmEvent, Command, ProtocolError, Reply
from e1line.e1d.stream import CHUNK, LEAD, backlog
from e1line.line import Alarm, Capability, Channel, Line, LineError, ignore
from e1line.sockets import Backoff

log = logging.getLogger(__name__)

# Waits are counted in checks, so that a stall of our own loop is not blamed on the daemon.
CHECK_EVERY = 0.25
_SILENT_CHECKS = 4  # with no octet received: loss of signal
_UNANSWERED_CHECKS = 20
_MAX_READ = 65536


@dataclass(slots=True)
class _Request:
    command: Command
    timeslot: int
    age: int = 0


class E1dLine(Line):
    capabilities = frozenset({Capability.RAW, Capability.SA7, Capability.PACED})
    kind = "physical"  # the daemon does not say which of its lines are virtual

    def __init__(
        self, name: str, loop: asyncio.AbstractEventLoop, socket_path: Path, interface: int, port: int
    ) -> None:
        super().__init__(name)
        if not (0 <= interface <= 254 and 0 <= port <= 254):
            raise LineError(f"line {name!r}: osmo-e1d numbers its interfaces and ports from 0 to 254")
        self._loop = loop
        self._path = socket_path
        self._address = interface, port
        self._label = f"interface {interface} port {port} of osmo-e1d"
        self._channels: dict[int, TimeslotChannel] = {}
        self.sent_sa7 = 1
        self._backoff = Backoff()
        self._timer: asyncio.Handle | None = None  # the next check or, with no daemon, the next call
        self._closed = False
        self._forget()

    def _forget(self) -> None:
        """Set all that holds for one connection only."""
        self._control: socket.socket | None = None
        self._streams: dict[int, socket.socket] = {}
        self._primed: set[int] = set()
        self._refused: set[int] = set()  # timeslots to ask for again after the next check
        self._request: _Request | None = None
        self._found = False
        self._sa7_sent: int | None = None
        self._sa7_received = 1
        self._alarms: set[Alarm] = set()
        self._flowing = False
        self._silent_checks = self._good_checks = 0

    def start(self) -> None:
        if self._timer is None and not self._closed:
            self._timer = self._loop.call_soon(self._call)

    def close(self) -> None:
        self._closed = True
        self.on_alarm, self.alarm = ignore, Alarm.LOS
        for channel in list(self._channels.values()):
            channel.close()
        if self._control and self._found:  # the daemon would go on sending a 0
            with contextlib.suppress(OSError):
                self._control.send(protocol.set_sa7(*self._address, 1))
        self._disconnect()

    def open_hdlc(self, timeslot: int, on_frame: Callable[[bytes], None]) -> Channel:
        # The daemon's own HDLC stops at 264 octets, which is less than a V5 frame may have.
        return self._open(HdlcChannel, timeslot, on_frame)

    def open_raw(self, timeslot: int, on_octets: Callable[[bytes], None]) -> Channel:
        return self._open(RawChannel, timeslot, on_octets)

    def set_sa7(self, value: int) -> None:
        if value not in (0, 1):
            raise LineError(f"line {self.name!r} cannot send {value!r} as Sa7; give 0 or 1")
        if value == 0:
            self._check_found()
        self.sent_sa7 = value
        self._changed()

    def received_sa7(self) -> int:
        self._check_found()
        return self._sa7_received

    def _check_found(self) -> None:
        if not self._found:
            why = self.problem or "it is not connected to osmo-e1d; wait until the line is up"
            raise LineError(f"line {self.name!r} cannot reach its Sa7 bit: {why}")

    def _open(self, kind: type[TimeslotChannel], timeslot: int, deliver: Callable[[bytes], None]) -> Channel:
        self._check_free(timeslot, self._channels)
        channel = self._channels[timeslot] = kind(self.counters, deliver, lambda: self._release(timeslot))
        channel.carrying = self._flowing
        self._changed()
        return channel

    def _release(self, timeslot: int) -> None:
        del self._channels[timeslot]
        self._changed()

    def _changed(self) -> None:
        if self._control and not self._closed:
            self._loop.call_soon(self._advance)

    def _call(self) -> None:
        try:
            self._control = control.connect(self._path, 0)
        except OSError as error:
            self._fail(error)
            return
        self._loop.add_reader(self._control, self._read_control, self._control)
        self._timer = self._loop.call_later(CHECK_EVERY, self._check)
        self._advance()

    def _wanted(self) -> set[int]:
        """With no channel, any one timeslot: only arriving octets show that the line is alive."""
        if self._channels:
            return set(self._channels)
        return set(sorted(self._streams or set(range(1, 32)) - self._refused)[:1])

    def _advance(self) -> None:
        """Ask for the next thing that the daemon lacks. One request at a time, so nothing queues up."""
        if not self._control or self._request:
            return
        wanted, timeslot = self._wanted(), 0
        for unwanted in self._streams.keys() - wanted:
            self._close_stream(unwanted)
        if not self._found:
            command, packet = Command.LINE_QUERY, protocol.request(Command.LINE_QUERY, *self._address)
        elif self._sa7_sent != self.sent_sa7:
            command, packet = Command.SABITS, protocol.set_sa7(*self._address, self.sent_sa7)
            self._sa7_sent = self.sent_sa7
        elif missing := wanted - self._streams.keys() - self._refused:
            timeslot = min(missing)
            command, packet = Command.TS_OPEN, protocol.open_raw(*self._address, timeslot, CHUNK)
        else:
            self._settle(wanted)
            return
        self._request = _Request(command, timeslot)
        try:
            self._control.send(packet)
        except OSError as error:
            self._fail(error)

    def _settle(self, wanted: set[int]) -> None:
        if busy := sorted(wanted - self._streams.keys() if wanted else self._refused):
            self._set_problem(
                f"{self._label} refuses timeslot {', '.join(map(str, busy))}; "
                "stop the program that has it open"
            )
        elif self.problem:
            self.problem = None
            log.info("line %r has %s", self.name, self._label)

    def _read_control(self, sock: socket.socket) -> None:
        passed: list[socket.socket] = []
        try:
            packet, fds, _, _ = socket.recv_fds(sock, protocol.MAX_MESSAGE, 1)
            passed = control.adopt(fds)
            if not packet:
                raise control.hung_up()
            message = protocol.parse(packet)
            if isinstance(message, Reply):
                self._take_reply(message, passed)
        except BlockingIOError:
            return
        except (OSError, ProtocolError, LineError) as error:
            self._fail(error)
            return
        finally:
            for unused in passed:
                unused.close()
        if isinstance(message, Reply):
            self._advance()
        elif message and (message.interface, message.port) == self._address:
            if not isinstance(message, AlarmEvent):
                self._sa7_received = message.sa7
            elif message.present:
                self._alarms.add(message.alarm)
            else:
                self._alarms.discard(message.alarm)
            self._report()

    def _take_reply(self, reply: Reply, passed: list[socket.socket]) -> None:
        request, self._request = self._request, None
        body = reply.answering(request.command if request else None)
        if reply.command == Command.LINE_QUERY:
            mode = protocol.line_modes(body).get(self._address[1])
            if mode is None:
                raise LineError(
                    f"there is no {self._label}; plug it in and restart the daemon, "
                    "or choose one that `e1ag lines` lists"
                )
            if mode != protocol.CHANNELIZED:
                raise LineError(f"{self._label} is in mode {mode}; set `mode channelized` in osmo-e1d.cfg")
            self._found = True
        elif request and reply.command == Command.TS_OPEN:
            if body and passed:
                stream = self._streams[request.timeslot] = passed.pop()
                self._loop.add_reader(stream, self._read_stream, request.timeslot, stream)
            else:
                self._refused.add(request.timeslot)

    def _read_stream(self, timeslot: int, stream: socket.socket) -> None:
        try:
            octets = stream.recv(_MAX_READ)
        except BlockingIOError:
            return
        except OSError:
            octets = b""
        if not octets:
            self._lose_stream(timeslot)
            return
        self._silent_checks = 0
        if not self._flowing and self._streams.keys() >= self._wanted():
            self._set_flowing(True)
        if (channel := self._channels.get(timeslot)) and self._flowing:
            self._top_up(timeslot, stream, channel)
            channel.push(octets)

    def _top_up(self, timeslot: int, stream: socket.socket, channel: TimeslotChannel) -> None:
        waiting = backlog(stream)
        if not waiting and timeslot in self._primed:
            self.counters.slips += 1
        self._primed.add(timeslot)
        if waiting < LEAD:
            octets = channel.pull((LEAD - waiting) * CHUNK)
            with contextlib.suppress(OSError):  # closed by `on_room`, or by the daemon: the next read tells
                for start in range(0, len(octets), CHUNK):
                    stream.send(octets[start : start + CHUNK])

    def _lose_stream(self, timeslot: int) -> None:
        self._fail(
            LineError(
                f"{self._label} closed timeslot {timeslot}; "
                "check that the daemon runs, and that the interface is plugged in"
            )
        )

    def _check(self) -> None:
        self._timer = self._loop.call_later(CHECK_EVERY, self._check)
        if self._request:
            self._request.age += 1
            if self._request.age > _UNANSWERED_CHECKS:
                self._fail(control.no_answer())
                return
        else:
            self._refused.clear()
        self._good_checks += self._found
        self._silent_checks += 1
        if self._flowing and self._silent_checks > _SILENT_CHECKS:
            self._set_flowing(False)
        self._advance()

    def _set_flowing(self, flowing: bool) -> None:
        self._flowing = flowing
        self._primed.clear()
        for channel in self._channels.values():
            channel.carrying = flowing
            if not flowing:
                channel.discard()
                channel.interrupt()
        self._report()

    def _report(self) -> None:
        alarm = next((alarm for alarm in Alarm if alarm in self._alarms), None)
        self._set_alarm(Alarm.LOS if alarm in (None, Alarm.RAI) and not self._flowing else alarm)

    def _fail(self, error: OSError | ProtocolError | LineError) -> None:
        self._set_problem(str(error) if isinstance(error, LineError) else control.explain(self._path, error))
        delay = self._backoff.next(self._good_checks * CHECK_EVERY)
        self._disconnect()
        self._timer = self._loop.call_later(delay, self._call)
        self._set_flowing(False)

    def _set_problem(self, problem: str) -> None:
        if self.problem is None:
            log.warning("line %r keeps trying: %s", self.name, problem)
        self.problem = problem

    def _disconnect(self) -> None:
        if self._timer:
            self._timer.cancel()
        for timeslot in list(self._streams):
            self._close_stream(timeslot)
        if self._control:
            self._loop.remove_reader(self._control)
            self._control.close()
        self._forget()

    def _close_stream(self, timeslot: int) -> None:
        stream = self._streams.pop(timeslot)
        self._primed.discard(timeslot)
        self._loop.remove_reader(stream)
        stream.close()
