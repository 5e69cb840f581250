"""libpri as the PBX on a `frames` line of a gateway process, with the test as the MGC."""

import asyncio
import itertools
import socket
import tempfile

import pytest

from ag.sigtran import Codec, Message, Protocol, Status, TrafficMode, Type
from tests.support import libpri
from tests.support.libpri import Kind, Libpri
from tests.support.process import gateway_process

CONFIG = """
[[line]]
name = "pbx"
driver = "frames"
path = "{path}"

[[isdn]]
line = "pbx"
interface_id = 1

[iua]
transport = "tcp"
listen = "127.0.0.1:0"
"""
CHANNELS = [channel for channel in range(1, 32) if channel != 16]

# Q.931 message types and information elements
CALL_PROCEEDING, SETUP, CONNECT, CONNECT_ACK = 0x02, 0x05, 0x07, 0x0F
DISCONNECT, RELEASE, RELEASE_COMPLETE = 0x45, 0x4D, 0x5A
STATUS_ENQUIRY, STATUS = 0x75, 0x7D
CALL_STATE, CHANNEL_ID, CALLED_NUMBER = 0x14, 0x18, 0x70
ACTIVE = bytes([10])
SPEECH, SENDING_COMPLETE, NORMAL_CLEARING = bytes.fromhex("04038090a3"), b"\xa1", bytes.fromhex("08028290")
TO_ORIGINATOR = 0x8000  # the call reference flag


def channel_id(channel):
    return bytes((CHANNEL_ID, 3, 0xA9, 0x83, 0x80 | channel))


def number(channel):
    return f"20{channel:02}"


def elements(octets):
    found = {}
    while octets:
        size = 1 if octets[0] & 0x80 else 2 + octets[1]
        found[octets[0]], octets = octets[2:size], octets[size:]
    return found


class Mgc:
    """An ASP and just enough of Q.931's network side. It takes no message out of turn."""

    def __init__(self, reader, writer):
        self.reader, self.writer, self.codec = reader, writer, Codec(Protocol.IUA)

    def send(self, kind, **fields):
        self.writer.write(self.codec.encode(Message(kind, **fields)))

    async def receive(self, kind):
        async with asyncio.timeout(30):
            head = await self.reader.readexactly(8)
            message = self.codec.decode(head + await self.reader.readexactly(int.from_bytes(head[4:]) - 8))
        assert message.type is kind, message
        return message

    async def activate(self):
        self.send(Type.ASP_UP)
        await self.receive(Type.ASP_UP_ACK)
        assert (await self.receive(Type.NOTIFY)).status is Status.AS_INACTIVE
        self.send(Type.ASP_ACTIVE, traffic_mode=TrafficMode.OVERRIDE)
        await self.receive(Type.ASP_ACTIVE_ACK)
        assert (await self.receive(Type.NOTIFY)).status is Status.AS_ACTIVE

    def send_q931(self, reference, kind, body=b""):
        self.send(Type.DATA_REQUEST, iid=1, data=b"\x08\x02" + reference.to_bytes(2) + bytes([kind]) + body)

    async def receive_q931(self, kind):
        """The call reference to answer with, and the information elements."""
        message = await self.receive(Type.DATA_INDICATION)
        assert (message.iid, message.sapi, message.tei) == (1, 0, 0)
        assert (message.data[:2], message.data[4]) == (b"\x08\x02", kind), message.data.hex()
        return int.from_bytes(message.data[2:4]) ^ TO_ORIGINATOR, elements(message.data[5:])

    async def expect_on_each(self, references, *kinds):
        for reference in references:
            for kind in kinds:
                assert (await self.receive_q931(kind))[0] == reference


async def all_channels(pbx, kind):
    events = await pbx.expect(kind, len(CHANNELS))
    assert [event.channel for event in events] == CHANNELS
    return events


async def pbx_calls(pbx, mgc):
    references = []
    for channel in CHANNELS:
        pbx.dial(channel, number(channel))
    for channel in CHANNELS:
        reference, found = await mgc.receive_q931(SETUP)
        assert (found[CHANNEL_ID][-1] & 0x7F, found[CALLED_NUMBER][1:].decode()) == (channel, number(channel))
        references.append(reference)
    for channel, reference in zip(CHANNELS, references, strict=True):
        mgc.send_q931(reference, CALL_PROCEEDING, channel_id(channel))
        mgc.send_q931(reference, CONNECT)
    await all_channels(pbx, Kind.PROCEEDING)
    await all_channels(pbx, Kind.ANSWER)
    await mgc.expect_on_each(references, CONNECT_ACK)
    return references


async def mgc_calls(pbx, mgc):
    for channel in CHANNELS:
        called = bytes((CALLED_NUMBER, 5, 0x81)) + number(channel).encode()
        mgc.send_q931(channel, SETUP, SENDING_COMPLETE + SPEECH + channel_id(channel) + called)
    for ring in await all_channels(pbx, Kind.RING):
        assert ring.called == number(ring.channel)
        pbx.answer(ring.channel)
    await mgc.expect_on_each(CHANNELS, CALL_PROCEEDING, CONNECT)
    for channel in CHANNELS:
        mgc.send_q931(channel, CONNECT_ACK)
    return CHANNELS


async def all_are_active(mgc, references):
    for reference in references:
        mgc.send_q931(reference, STATUS_ENQUIRY)
    for reference in references:
        answered, found = await mgc.receive_q931(STATUS)
        assert (answered, found[CALL_STATE]) == (reference, ACTIVE)


async def pbx_clears(pbx, mgc, references):
    for channel in CHANNELS:
        pbx.clear(channel)
    await mgc.expect_on_each(references, DISCONNECT)
    for reference in references:
        mgc.send_q931(reference, RELEASE)
    await all_channels(pbx, Kind.HANGUP)
    await mgc.expect_on_each(references, RELEASE_COMPLETE)


async def mgc_clears(pbx, mgc, references):
    for reference in references:
        mgc.send_q931(reference, DISCONNECT, NORMAL_CLEARING)
    assert {event.cause for event in await all_channels(pbx, Kind.HANGUP_REQ)} == {16}
    await mgc.expect_on_each(references, RELEASE)
    for reference in references:
        mgc.send_q931(reference, RELEASE_COMPLETE)
    await all_channels(pbx, Kind.HANGUP_ACK)


@pytest.fixture
def line_directory():
    libpri.library()
    with tempfile.TemporaryDirectory() as directory:  # tmp_path can be too long for a socket's name
        yield f"{directory}/pbx"


def test_calls_both_ways_on_30_channels_then_sigterm(tmp_path, line_directory):
    async def run(gateway):
        mgc = Mgc(*await asyncio.open_connection("127.0.0.1", gateway.ports["iua"]))
        await mgc.activate()
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as line:
            line.connect(f"{line_directory}/ts16")
            with Libpri(line.fileno()) as pbx:
                await pbx.expect(Kind.DCHAN_UP)
                await mgc.receive(Type.ESTABLISH_INDICATION)
                for call, clear in itertools.product((pbx_calls, mgc_calls), (pbx_clears, mgc_clears)):
                    references = await call(pbx, mgc)
                    await all_are_active(mgc, references)
                    await clear(pbx, mgc, references)
                    assert (pbx.calls, pbx.events, pbx.errors) == ({}, [], [])
                assert await asyncio.to_thread(gateway.stop) == 0, gateway.log
        mgc.writer.close()

    with gateway_process(tmp_path, CONFIG.format(path=line_directory)) as gateway:
        asyncio.run(run(gateway))
