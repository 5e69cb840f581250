"""libpri as the network for our Pbx, and as the PBX behind a gateway for our Trunk."""

import asyncio
import contextlib
import ctypes
import functools
import socket
import tempfile
from ctypes import c_char, c_int, c_void_p

import pytest

from ag import config, peers
from ag.gateway import running
from ag.gateway.gateway import Gateway
from ag.peers import run_an, run_mgc
from ag.peers.pbx import Pbx
from ag.peers.rules import AnswerRule
from ag.peers.trunk import Trunk
from ag.runtime.factory import make_line
from ag.sigtran import Codec, Message, Protocol, TrafficMode, Type
from ag.transport import MemoryListener
from tests.support import libpri
from tests.support.libpri import Event, Kind, Libpri

CONFIG = """
[[line]]
name = "pri"
driver = "frames"
path = "{path}"
[[isdn]]
line = "pri"
interface_id = 1
peers = {{ numbers = "2xxx", timers = {{ t303 = 60, t308 = 60, t313 = 60 }} }}
[iua]
listen = "127.0.0.1:0"
"""
RESTART_ACK, INFO_RECEIVED, SETUP_ACK = 10, 12, 14


class Overlapping(Libpri):
    def __init__(self, fd, network):
        super().__init__(fd, network=network)
        self._lib.pri_set_overlapdial(c_void_p(self._pri), 1)

    def call(self, name, *arguments):
        assert getattr(self._lib, name)(c_void_p(self._pri), *arguments) == 0
        self._schedule()

    def on_channel(self, name, channel, *arguments):
        self.call(name, c_void_p(self.calls[channel]), *arguments)

    def begin(self, channel, digits):
        lib = self._lib
        self.calls[channel] = call = lib.pri_new_call(self._pri)
        request = lib.pri_sr_new()
        lib.pri_sr_set_channel(request, channel, True, False)
        lib.pri_sr_set_bearer(request, 0, 0x23)
        lib.pri_sr_set_called(request, digits, 0, False)
        self._do(lib.pri_setup, call, request)
        lib.pri_sr_free(request)

    def _handle(self, pointer):
        if pointer[0] != INFO_RECEIVED:
            return super()._handle(pointer)
        body = ctypes.cast(pointer, ctypes.POINTER(libpri._Ring)).contents
        return Event(INFO_RECEIVED, called=body.called.decode())


until = functools.partial(peers.until, within=30)


@contextlib.contextmanager
def attached(settings, network):
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as line:
        line.connect(f"{settings.line[0].path}/ts16")
        with Overlapping(line.fileno(), network) as far:
            yield far


async def exercise(ours, far):
    await until(lambda: ours.ready)

    calls = [ours.dial(f"10{n:02}") for n in range(30)]
    rings = await far.expect(Kind.RING, 30)
    assert [ring.called for ring in rings] == [call.called for call in calls]
    for ring in rings:
        far.answer(ring.channel)
    await until(lambda: all(call.is_connected for call in calls))
    assert [call.bearer[1] for call in calls] == [ring.channel for ring in rings]
    for call in calls:
        call.hang_up(31)
    assert {event.cause for event in await far.expect(Kind.HANGUP_REQ, 30)} == {31}
    await until(lambda: not ours.leftovers() and not far.calls)

    far.dial(17, "2001")
    await far.expect(Kind.RINGING)
    await far.expect(Kind.ANSWER)
    (call,) = ours.calls
    assert (call.called, call.bearer) == ("2001", (0, 17))
    far.clear(17)
    await until(lambda: not ours.leftovers() and not far.calls)
    assert call.cause == 16

    call = ours.dial("1", overlap=True)
    call.send_digits("005")
    (ring,) = await far.expect(Kind.RING)
    far.on_channel("pri_need_more_info", ring.channel, c_int(ring.channel), c_int(0))
    (more,) = await far.expect(INFO_RECEIVED)
    assert (ring.called, more.called) == ("1", "005")
    far.answer(ring.channel)
    await until(lambda: call.is_connected)
    far.call("pri_reset", c_int(ring.channel))
    await far.expect(RESTART_ACK)
    assert call.cause == 41

    far.begin(3, b"2")
    await far.expect(SETUP_ACK)
    for digit in b"009":
        far.on_channel("pri_information", 3, c_char(digit))
    await far.expect(Kind.ANSWER)
    assert [call.called for call in ours.calls] == ["2009"]
    far.events.clear()
    ours.restart()
    await far.expect(Kind.RESTART)
    await until(lambda: ours.ready)
    assert (ours.leftovers(), far.errors) == ([], [])


@pytest.fixture
def settings():
    libpri.library()
    with tempfile.TemporaryDirectory() as directory:  # tmp_path can be too long for a socket's name
        yield config.loads(CONFIG.format(path=directory))


def test_libpri_serves_our_pbx(settings):
    async def run():
        loop = asyncio.get_running_loop()
        with contextlib.closing(make_line(settings.line[0], loop)) as line:
            line.start()
            with (
                contextlib.closing(Pbx(settings.isdn[0], line, loop)) as pbx,
                attached(settings, True) as far,
            ):
                await exercise(pbx, far)

    asyncio.run(run())


def test_libpri_calls_and_is_called_by_our_trunk_through_the_gateway(settings):
    async def run():
        loop, codec = asyncio.get_running_loop(), Codec(Protocol.IUA)
        listener = MemoryListener(loop.call_soon, 2)
        gateway = Gateway(settings, loop, lambda line: make_line(line, loop), lambda _: listener)
        gateway.start()
        association = listener.connect()

        def send(message):
            association.send(codec.encode(message), 0)

        def consider(call, *_):
            if len(call.called) == 4 and not call.complete:
                AnswerRule().apply(call, loop)

        def on_call(call):
            call.listeners.append(consider)
            if call.complete:
                AnswerRule().apply(call, loop)

        trunk = Trunk(settings.isdn[0], send, loop)
        trunk.on_call = on_call
        association.on_message = lambda octets, _: trunk.receive(codec.decode(octets))
        send(Message(Type.ASP_UP))
        send(Message(Type.ASP_ACTIVE, traffic_mode=TrafficMode.OVERRIDE))
        trunk.start()
        with contextlib.closing(gateway), contextlib.closing(trunk), attached(settings, False) as far:
            await exercise(trunk, far)

    asyncio.run(run())


def test_libpri_calls_a_v5_port_and_is_called_from_one_through_the_gateway_and_the_mgc(settings):
    text = CONFIG.format(path=settings.line[0].path) + (
        'transport = "tcp"\n[v5ua]\ntransport = "tcp"\nlisten = "127.0.0.1:0"\n'
        '[[line]]\nname = "an"\ndriver = "virtual"\nlisten = "127.0.0.1:0"\n'
        '[[v5]]\nname = "village"\nlinks = [{ line = "an", link_id = 1, c_channels = [16] }]\n'
    )

    async def run():
        async with running(config.loads(text)) as gateway:
            live = gateway.live_settings
            with attached(settings, False) as far:
                async with run_mgc(live) as mgc, run_an(live) as an:
                    await until(lambda: mgc.ready and an.ready)
                    far.dial(1, "40005")
                    await far.expect(Kind.ANSWER)
                    assert [call.is_connected for call in an.port(5).calls] == [True]
                    call = an.port(6).dial("2001")
                    (ring,) = await far.expect(Kind.RING)
                    far.answer(ring.channel)
                    await until(lambda: call.is_connected)
                    far.clear(1)
                    call.hang_up()
                    await until(lambda: not (far.calls or mgc.leftovers() or an.leftovers()))
                    assert (ring.called, far.errors) == ("2001", [])

    asyncio.run(run())
