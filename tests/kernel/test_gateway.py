"""A whole gateway between DAHDI loopback spans and kernel SCTP."""

import asyncio
import contextlib
import fcntl
import itertools
import os

from ag import config
from ag import datalink as dl
from ag.events import Tap
from ag.gateway.gateway import running
from ag.peers.client import AspClient
from ag.runtime.channel import SignallingChannel
from ag.sigtran import AspState, LinkStatus, Message, Protocol, Type, v5_iid
from ag.sigtran.asp import Asp
from ag.transport import EndpointSettings, Transport, make_endpoint
from e1line import DahdiLine
from e1line.dahdi import Selector, abi
from e1line.dahdi.channel import open_timeslot
from e1line.dahdi.spans import locate
from tests import test_libpri as q931
from tests.support.libpri import Kind, Libpri
from tests.support.process import e1ag, gateway_process

PATIENCE = 60
D, PSTN = dl.Address(0, 0), dl.v5_address(dl.Efa.PSTN)
C_CHANNELS = (15, 16, 31)


def line(name, span):
    return f'[[line]]\nname = "{name}"\ndriver = "dahdi"\nspan = {span}\n'


def pri_file(*spans, timeslots=(16,)):
    """The interface ids are 100 x span + timeslot."""
    accesses = (
        f'[[isdn]]\nline = "s{span}"\ninterface_id = {100 * span + ts}\ntimeslot = {ts}\n'
        for span in spans
        for ts in timeslots
    )
    lines = (line(f"s{span}", span) for span in spans)
    return "".join([*lines, *accesses, '[iua]\ntransport = "sctp"\nlisten = "127.0.0.1:0"\n'])


def v5_file(primary, bare):
    return f"""{line("primary", primary)}{line("bare", bare)}
[[v5]]
name = "village"
links = [{{ line = "primary", link_id = 1, c_channels = [15, 16, 31] }}, {{ line = "bare", link_id = 2 }}]
[v5ua]
transport = "sctp"
listen = "127.0.0.1:0"
"""


def numbered(count, tag=0, size=12):
    return [bytes([tag]) + n.to_bytes(size - 1) for n in range(count)]


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.02)


class Bench(contextlib.AsyncExitStack):
    """An ASP on one side of a gateway, and data links on the far spans."""

    async def start(self, text):
        self.gateway = await self.enter_async_context(running(config.loads(text)))
        ((protocol, backhaul),) = self.gateway.backhauls.items()
        await self.connect(protocol, backhaul.endpoint.addresses[0][1])

    async def connect(self, protocol, port):
        loop, self.messages = asyncio.get_running_loop(), []
        settings = EndpointSettings(
            Transport("sctp"), connect=(("127.0.0.1", port),), ppid=protocol, streams=16
        )
        self.asp = AspClient(Asp(protocol), make_endpoint(settings, loop), loop)
        self.asp.on_message = self.messages.append
        self.push_async_callback(self.asp.endpoint.wait_closed)
        self.callback(self.asp.close)
        self.asp.start()
        await until(lambda: self.asp.asp.state is AspState.ACTIVE)

    async def lines_up(self):
        await until(lambda: all(monitor.up for monitor in self.gateway.monitors.values()))

    def far_ends(self, span, links, iids):
        loop = asyncio.get_running_loop()
        far = DahdiLine("far", loop, Selector(span))
        self.callback(far.close)
        far.start()
        return [FarEnd(self, far, timeslot, links(dl.Side.USER), iid) for timeslot, iid in iids.items()]

    def got(self, kind, iid):
        return [message for message in self.messages if (message.type, message.iid) == (kind, iid)]


class FarEnd:
    def __init__(self, bench, far, timeslot, links, iid):
        self.bench, self.iid, self.events = bench, iid, []
        self.address = PSTN if links.enveloped else D
        loop = asyncio.get_running_loop()
        self.channel = SignallingChannel(far, timeslot, links, loop, self.events.append, Tap())
        bench.callback(self.channel.close)
        self.channel.set_physical(True)

    def request(self, kind, **fields):
        self.bench.asp.send(Message(kind, self.iid, **self.address._asdict(), **fields))

    async def establish(self):
        before = len(self.bench.got(Type.ESTABLISH_CONFIRM, self.iid))
        self.request(Type.ESTABLISH_REQUEST)
        await until(lambda: len(self.bench.got(Type.ESTABLISH_CONFIRM, self.iid)) > before)

    def received(self):
        return [event.data for event in self.events if isinstance(event, dl.DataIndication)]

    def backhauled(self):
        return [message.data for message in self.bench.got(Type.DATA_INDICATION, self.iid)]

    def send_both_ways(self, messages):
        for message in messages:
            self.request(Type.DATA_REQUEST, data=message)
            self.channel.send(self.address, message[::-1])

    async def carries(self, messages):
        down, up = len(self.received()), len(self.backhauled())
        self.send_both_ways(messages)
        await until(lambda: min(len(self.received()) - down, len(self.backhauled()) - up) >= len(messages))
        assert self.received()[down:] == messages
        assert self.backhauled()[up:] == [message[::-1] for message in messages]


async def all_carry(ends):
    await asyncio.gather(*(end.establish() for end in ends))
    await asyncio.gather(*(end.carries(numbered(40, tag)) for tag, end in enumerate(ends)))


def run(test):
    async def main():
        async with Bench() as bench:
            await test(bench)

    asyncio.run(main())


def test_pri_on_15_16_and_31_with_the_gateway_started_before_its_span(spans):
    async def test(bench):
        await bench.start(pri_file(1, timeslots=C_CHANNELS))
        monitor = bench.gateway.monitors["s1"]
        assert (monitor.up, "no card" in monitor.line.problem) == (False, True)
        _, far = await asyncio.to_thread(spans.pair, C_CHANNELS)
        await bench.lines_up()
        await all_carry(bench.far_ends(far, dl.DChannel, {ts: 100 + ts for ts in C_CHANNELS}))

    run(test)


def test_v52_on_15_16_and_31_and_an_alarm_on_a_link_without_c_channels(spans):
    (primary, far), (bare, bare_far) = spans.pair(C_CHANNELS), spans.pair(())

    async def test(bench):
        def statuses(link):
            return [message.link_status for message in bench.got(Type.LINK_STATUS_INDICATION, v5_iid(link))]

        await bench.start(v5_file(primary, bare))
        await bench.lines_up()
        bench.asp.start_reporting([1, 2])
        await until(lambda: statuses(1) and statuses(2))
        await all_carry(bench.far_ends(far, dl.CChannel, {ts: v5_iid(1, ts) for ts in C_CHANNELS}))
        await asyncio.to_thread(spans.remove, bare_far)
        await until(lambda: len(statuses(2)) == 2)
        await asyncio.to_thread(spans.restore, bare_far)
        await until(lambda: len(statuses(2)) == 3)
        up, down = LinkStatus.OPERATIONAL, LinkStatus.NON_OPERATIONAL
        assert (statuses(1), statuses(2)) == ([up], [up, down, up])

    run(test)


def test_a_span_goes_and_returns_under_traffic_while_another_carries_on(spans):
    (a, a_far), (b, b_far) = spans.pair(), spans.pair()

    async def test(bench):
        await bench.start(pri_file(a, b))
        await bench.lines_up()
        (victim,) = bench.far_ends(a_far, dl.DChannel, {16: 100 * a + 16})
        (other,) = bench.far_ends(b_far, dl.DChannel, {16: 100 * b + 16})
        await all_carry([victim, other])

        async def outage():
            victim.send_both_ways(numbered(100, size=260))
            await until(lambda: len(victim.received()) > 40)
            await asyncio.to_thread(spans.remove, a)
            await until(lambda: bench.got(Type.RELEASE_INDICATION, victim.iid))
            victim.channel.set_physical(False)
            await asyncio.to_thread(spans.restore, a)
            await bench.lines_up()
            victim.channel.set_physical(True)

        task = asyncio.create_task(outage())
        while not task.done():
            await other.carries(numbered(5))
        await task
        assert 40 < len(victim.received()) < 140
        assert not bench.got(Type.RELEASE_INDICATION, other.iid)
        await all_carry([victim])

    run(test)


def test_t200_does_not_expire_behind_a_deep_backlog(spans):
    """One full frame for each of 60 data links is 2 s of line, and T200 is 1 s."""
    (primary, far), (bare, _) = spans.pair(C_CHANNELS), spans.pair(())
    ports = [dl.Address(0, 0, efa) for efa in range(60)]

    async def test(bench):
        await bench.start(v5_file(primary, bare))
        await bench.lines_up()
        bench.asp.start_reporting([1])
        await until(lambda: bench.got(Type.LINK_STATUS_INDICATION, v5_iid(1)))
        (end,) = bench.far_ends(far, dl.CChannel, {16: v5_iid(1, 16)})
        for end.address in ports:
            await end.establish()
        for end.address, message in itertools.product(ports, numbered(2, size=260)):
            end.request(Type.DATA_REQUEST, data=message)
        await until(lambda: len(end.received()) == 120)
        counters = bench.gateway.interfaces[0].relays[end.iid].links.counters
        await until(lambda: counters.delivered == 120)
        assert (counters.retransmissions, counters.errors) == (0, {})
        polls = bench.gateway.monitors["primary"].line.counters.frames_sent - 120 - len(ports)
        assert polls == 0

    run(test)


class SctpMgc(q931.Mgc):
    def __init__(self, bench, iid):
        self.asp, self.iid, self.inbox = bench.asp, iid, asyncio.Queue()
        self.asp.on_message = lambda message: message.type is Type.NOTIFY or self.inbox.put_nowait(message)

    def send(self, kind, **fields):
        self.asp.send(Message(kind, **fields | {"iid": self.iid}))

    async def receive(self, kind):
        message = await asyncio.wait_for(self.inbox.get(), PATIENCE)
        assert (message.type, message.iid) == (kind, self.iid), message
        return message._replace(iid=1)


def test_libpri_on_the_far_span_calls_through_a_gateway_process(spans, tmp_path):
    near, far = spans.pair()

    async def test(bench):
        await bench.connect(Protocol.IUA, gateway.ports["iua"])
        mgc, fd = SctpMgc(bench, 100 * near + 16), open_timeslot(locate(Selector(far)), 16)
        bench.callback(os.close, fd)
        fcntl.ioctl(fd, abi.Ioctl.SET_BUFINFO, abi.BufferInfo(numbufs=32, bufsize=1024))
        pbx = bench.enter_context(Libpri(fd))
        await pbx.expect(Kind.DCHAN_UP)
        await mgc.receive(Type.ESTABLISH_INDICATION)
        for call, clear in ((q931.pbx_calls, q931.mgc_clears), (q931.mgc_calls, q931.pbx_clears)):
            references = await call(pbx, mgc)
            await q931.all_are_active(mgc, references)
            await clear(pbx, mgc, references)
            assert (pbx.calls, pbx.events, pbx.errors) == ({}, [], [])

    with gateway_process(tmp_path, pri_file(near)) as gateway:
        gateway.wait_for("line s1: up")
        run(test)
        second = e1ag("run", tmp_path / "gateway.toml")
        assert second.returncode != 0
        assert "timeslot 16 of span 1 is in use" in " ".join(second.stderr.split())
        assert "Traceback" not in second.stderr
        assert gateway.stop() == 0, gateway.log
