"""Plays the access network and the MGC around a subject, and measures it under a steady load."""

import asyncio
import contextlib
import functools
import itertools
import select
import socket
import struct
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass

from ag.datalink import Address, Efa, v5_address
from ag.perf.subject import HOST, PATIENCE, Layout, Subject, started
from ag.perf.traffic import CODEC, PAYLOAD, WRAP, Channel, Direction, Link
from ag.sigtran import LinkStatus, Message, Protocol, TrafficMode, Type, v5_iid
from ag.sigtran.codec import heartbeat_ack
from ag.sigtran.peer import streams_wanted
from ag.transport import Association, EndpointSettings, make_endpoint
from e1line import VirtualLine

LINE_RATE = 48 * 8000 / (2 + 4 + PAYLOAD.size + 2 + 1)
"""Messages a second each way on 48 C-channels: envelope, LAPV5 header, message, FCS and one flag."""
TICK = 0.001
_MAX_CATCH_UP = 0.1  # seconds of load that a late tick makes up for
_MAX_BACKLOG = 128  # messages that may wait for a data link or a C-channel; more are not taken
_WARM_UP = 0.25
_SILENCE = 5.0  # with nothing arriving for this long, the rest counts as lost
_DATA_INDICATION = bytes.fromhex("01000e02 00000024")


def _microseconds() -> int:
    return time.monotonic_ns() // 1000 & WRAP


@dataclass(frozen=True, slots=True)
class Window:
    """What happened over one steady stretch."""

    seconds: float
    cpu: float
    generator_cpu: float
    waited: float
    up: int
    down: int
    unoffered: float
    """The share of the load that the generator was too late to offer."""
    delays: list[int]

    @property
    def core(self) -> float:
        return 100 * self.cpu / self.seconds

    @property
    def generator_core(self) -> float:
        return 100 * self.generator_cpu / self.seconds

    @property
    def generator_limited(self) -> bool:
        return self.generator_core > 90 or self.unoffered > 0.01

    @property
    def per_message(self) -> float:
        """Microseconds of CPU."""
        return 1e6 * self.cpu / max(self.up + self.down, 1)

    def delay(self, percentile: int) -> float:
        """In milliseconds."""
        return self.delays[len(self.delays) * percentile // 100] / 1000


class Generator:
    def __init__(self, subject: Subject, stack: contextlib.ExitStack) -> None:
        self.subject, self._stack, self._loop = subject, stack, asyncio.get_running_loop()
        self.up, self.down = Direction("to the MGC"), Direction("to the line")
        self.heard = Counter[Type]()
        """Messages but Data Indications."""
        self.link_reports = Counter[LinkStatus | None]()
        self.association: Association | None = None
        self.active = False
        layout = subject.layout
        trailer = b"" if layout.virtual else b"\0\0"
        self.channels = [Channel(v5_iid(*place), self.down, trailer) for place in layout.channels]
        if layout.ports:
            spread = zip(range(layout.ports), itertools.cycle(self.channels))
            self.links = [Link(channel, Address(0, 0, efa), 1) for efa, channel in spread]
        else:  # one window of 7 cannot cover a bit-level line's round trip
            efas = list(Efa) if layout.virtual else [Efa.PSTN]
            self.links = [Link(channel, v5_address(efa), 7) for efa in efas for channel in self.channels]
        self._by_address = {link.request[8:24]: link for link in self.links}
        self._turns = itertools.cycle(self.links)
        self._offered = self._unoffered = 0

    async def start(self) -> None:
        subject, links = self.subject, self.subject.layout.links
        if subject.layout.virtual:
            self._open_lines()
        else:
            self._open_sockets()
        await self.associate()
        if subject.layout.bare:
            return
        for link_id in links:
            self._tell(Message(Type.LINK_STATUS_START_REPORTING, v5_iid(link_id)), 1)
        await subject.until(lambda: self.link_reports[LinkStatus.OPERATIONAL] >= len(links), "the links")
        for link in self.links:
            link.establish()
        await subject.until(
            lambda: (
                self.heard[Type.ESTABLISH_INDICATION] >= len(self.links)
                and all(link.established for link in self.links)
            ),
            "the data links",
        )
        self.link_reports.clear()

    def _open_lines(self) -> None:
        def receive(channel: Channel, frame: bytes) -> None:
            channel.receive(frame, _microseconds())

        for link, port in enumerate(self.subject.line_ports, 1):
            line = VirtualLine(f"e{link}", self._loop, connect=(HOST, port))
            self._stack.callback(line.close)
            for channel in (channel for channel in self.channels if channel.iid >> 5 == link):
                channel.send = line.open_hdlc(channel.iid & 31, functools.partial(receive, channel)).send
            line.start()

    def _open_sockets(self) -> None:
        poll, readers = self._stack.enter_context(select.epoll()), {}
        for channel, place in zip(self.channels, self.subject.layout.channels, strict=True):
            sock = self._stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, struct.pack("ll", int(PATIENCE), 0))
            sock.connect(str(self.subject.path(*place)))
            poll.register(sock, select.EPOLLIN)
            channel.send, readers[sock.fileno()] = sock.send, (sock.recv, channel.receive)

        def read() -> None:  # one turn of the loop for all sockets, and no read that finds nothing
            for fd, _ in poll.poll(0):
                recv, receive = readers[fd]
                if frame := recv(1024):
                    receive(frame, _microseconds())
                else:
                    poll.unregister(fd)

        self._loop.add_reader(poll, read)
        self._stack.callback(self._loop.remove_reader, poll)

    async def associate(self) -> None:
        def adopt(association: Association) -> None:
            self.association, association.on_message = association, self._on_message

        subject, acks = self.subject, self.heard[Type.ASP_ACTIVE_ACK]
        streams = streams_wanted(Protocol.V5UA, len(self.channels))
        settings = EndpointSettings(
            subject.layout.transport, connect=((HOST, subject.port),), ppid=Protocol.V5UA, streams=streams
        )
        self._endpoint = make_endpoint(settings, self._loop)
        self._endpoint.start(adopt)
        await subject.until(lambda: self.association, "the association")
        if not subject.layout.bare:
            self._tell(Message(Type.ASP_UP))
            self._tell(Message(Type.ASP_ACTIVE, traffic_mode=TrafficMode.OVERRIDE))
            await subject.until(lambda: self.heard[Type.ASP_ACTIVE_ACK] > acks, "ASP Active Ack")
        self.active = True

    async def abort(self) -> None:
        """End the association as a crashed MGC does."""
        self.active = False
        if self.association:
            self.association.abort()
            self.association = None
            self._endpoint.close()
            await self._endpoint.wait_closed()

    def _tell(self, message: Message, stream: int = 0) -> None:
        assert self.association
        self.association.send(CODEC.encode(message), stream % self.association.streams)

    def _on_message(self, octets: bytes, _: int) -> None:
        if octets[:8] == _DATA_INDICATION:
            link = self._by_address[octets[8:24]]
            link.up_expected = self.up.arrive(octets[28:], link.up_expected, _microseconds())
            return
        message = CODEC.decode(octets)
        self.heard[message.type] += 1
        if message.type is Type.HEARTBEAT and self.association:
            self.association.send(heartbeat_ack(octets))
        elif message.type is Type.LINK_STATUS_INDICATION:
            self.link_reports[message.link_status] += 1

    def _offer(self, count: int, up: bool, down: bool) -> None:
        association, pack, now = self.association if self.active else None, PAYLOAD.pack, _microseconds()
        streams = association.streams - 1 if association else 0
        for link in itertools.islice(self._turns, count):
            if up and len(link.waiting) < _MAX_BACKLOG:
                link.waiting.append(pack(link.up_next, now))
                link.up_next += 1
                self.up.sent += 1
                link.transmit()
            channel = link.channel
            if down and association and channel.awaited < _MAX_BACKLOG and not association.congested:
                stream = streams and 1 + channel.iid % streams
                association.send(link.request + pack(link.down_next, now), stream)
                link.down_next += 1
                channel.awaited += 1
                self.down.sent += 1

    @contextlib.contextmanager
    def offering(self, rate: float, *, up: bool = True, down: bool = True) -> Iterator[None]:
        """Offer `rate` messages a second in each direction named, to each data link in turn."""
        began, done = time.monotonic(), 0
        timer: asyncio.Handle

        def tick() -> None:
            nonlocal timer, done
            due = int((time.monotonic() - began) * rate) - done
            count = min(due, int(_MAX_CATCH_UP * rate))
            done += due
            self._offered += count
            self._unoffered += due - count
            next_tick = self._loop.time() + TICK
            self._offer(count, up, down)
            timer = self._loop.call_at(next_tick, tick)

        for channel in self.channels:
            channel.piggyback = up and down and not self.subject.layout.ports
        timer = self._loop.call_soon(tick)
        try:
            yield
        finally:
            timer.cancel()
        for link in self.links:
            link.channel.piggyback = False
            if link.owed:
                link.acknowledge()

    async def watch(self, seconds: float, *, delays: bool = False) -> Window:
        def read() -> tuple[float, ...]:
            clocks = time.monotonic(), self.subject.cpu(), time.process_time(), self.subject.waited()
            return *clocks, self.up.received, self.down.received, self._offered, self._unoffered

        samples: list[int] = []
        self.up.delays = self.down.delays = samples if delays else None
        before = read()
        await asyncio.sleep(seconds)
        if delays:
            await self.subject.until(lambda: samples, "a message to time")
        took, cpu, own, waited, up, down, offered, late = (b - a for a, b in zip(before, read(), strict=True))
        self.up.delays = self.down.delays = None
        unoffered = late / (offered + late or 1)
        return Window(took, cpu, own, waited, int(up), int(down), unoffered, sorted(samples))

    async def drain(self) -> None:
        """Wait for what is still on its way."""
        last, since = 0, time.monotonic()
        while (missing := self.up.missing + self.down.missing) > 0 and time.monotonic() - since < _SILENCE:
            if missing != last:
                last, since = missing, time.monotonic()
            await asyncio.sleep(0.01)

    async def run(
        self, rate: float, seconds: float, *, up: bool = True, down: bool = True, delays: bool = False
    ) -> Window:
        with self.offering(rate, up=up, down=down):
            await asyncio.sleep(min(_WARM_UP, seconds))
            window = await self.watch(seconds, delays=delays)
        await self.drain()
        return window

    def faults(self) -> list[str]:
        faults = self.up.faults() + self.down.faults()
        if resets := sum(channel.surprises for channel in self.channels):
            faults.append(f"data links were reset or released {resets} times")
        if errors := self.heard[Type.ERROR]:
            faults.append(f"the gateway sent {errors} Error messages")
        return faults


@contextlib.asynccontextmanager
async def loaded(layout: Layout, faults: list[str]) -> AsyncIterator[Generator]:
    """A subject with every data link established. What went astray is added to `faults` at the end."""
    async with started(layout) as subject:
        with contextlib.ExitStack() as stack:
            generator = Generator(subject, stack)
            try:
                await generator.start()
                yield generator
                subject.check_alive()
                faults += generator.faults()
            finally:
                await generator.abort()
