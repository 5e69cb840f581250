"""The table of targets, with seeds from our own encoders: mostly the traffic of some calls."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from ag import datalink as dl
from ag import v5
from ag.datalink.frames import Frame, FrameType, wrap
from ag.datalink.tei import TeiMessage, TeiMessageType
from ag.events import FrameSeen, MessageSeen
from ag.observe import encoder
from ag.sigtran import Codec, Message, Protocol, Type
from ag.v5 import elements
from e1line import hdlc
from e1line.e1d import protocol as e1d
from e1line.line import Counters
from tests.fuzz import targets
from tests.fuzz.targets import PROFILES, script
from tests.peers.world import World


@functools.cache
def _traffic():
    world, seen = World(), []
    world.gateway.tap.append(seen.append)
    world.mgc.close()
    world.mgc = world.new_mgc(asp_id=1)
    world.until(world.ready)
    calls = [world.an.port(1).dial("2001"), world.an.isdn_port(1).dial("40002"), world.pbx.dial("50003")]
    world.until(lambda: all(call.is_connected for call in calls))
    world.cut("a", wait=2)
    for call in calls:
        call.hang_up()
    world.clock.advance(2)
    return seen


def _messages(protocol):
    """One of each type and size."""
    seen = [e.message for e in _traffic() if isinstance(e, MessageSeen) and e.ppid == protocol]
    found = [Codec(protocol).decode(raw) for raw in {(raw[:8], raw[28:32]): raw for raw in seen}.values()]
    return [
        *found,
        Message(Type.ASP_ACTIVE, traffic_mode=2, iids=(1, range(2, 70)), info="text"),
        Message(Type.ASP_INACTIVE, traffic_mode=1, iids=("one",)),
        Message(Type.ASP_DOWN),
        Message(Type.HEARTBEAT, heartbeat_data=b"beat"),
        Message(Type.ERROR, error_code=7, diagnostic=b"bad"),
        Message(Type.TEI_STATUS_REQUEST, 1),
        Message(Type.TEI_STATUS_CONFIRM, 1, tei_status=0),
        Message(Type.TEI_QUERY_REQUEST, 1),
    ]


def _encoded(protocol):
    for number, profile in enumerate(PROFILES):
        yield from (bytes([number]) + Codec(protocol, profile).encode(each) for each in _messages(protocol))


def _dialogues(protocol):
    for number, profile in enumerate(PROFILES):
        encode = Codec(protocol, profile).encode
        start = encode(Message(Type.ASP_UP)), encode(Message(Type.ASP_ACTIVE, traffic_mode=1))
        for each in _messages(protocol):
            yield bytes([number]) + script(*(b"\0" + raw for raw in (*start, encode(each))))
        yield bytes([number]) + script(*(asp + raw for asp in (b"\0", b"\1") for raw in start), b"\3", b"\0")


def _layer3(of_v5):
    found = [each for protocol in Protocol for each in _messages(protocol) if each.data]
    return [each.data for each in found if (each.efa >= dl.Efa.PSTN) == of_v5]


def _v5_messages():
    for data in _layer3(of_v5=True):
        yield data
        for first in elements.BY_ID[v5.Message.from_bytes(data).protocol]:
            yield data[:4] + bytes(elements.Unknown(first, b"" if first & 0x80 else b"\x81\x81\x81"))


def _frames(enveloped, cr=False):
    for sapi, tei, efa in targets.LINKS[enveloped]:
        for kind in FrameType:
            info = b"\x08\1\1\5\xa1" if kind.name in ("I", "UI", "FRMR") else b""
            frame = bytes(Frame(sapi, tei, cr, kind, True, info=info))
            yield wrap(efa, frame) if enveloped else frame
    for kind in () if enveloped else TeiMessageType:
        yield bytes(Frame(63, 127, cr, FrameType.UI, info=bytes(TeiMessage(kind, 1, (127,)))))


def _exchanges(enveloped):
    for options in range(4):
        commands = list(_frames(enveloped, cr=bool(options & 1)))
        sabme = commands[list(FrameType).index(FrameType.SABME)]
        for frame in (*commands, *_frames(enveloped, cr=not options & 1)):
            yield bytes([options]) + script(sabme, bytes([targets.SEND]), frame, bytes([targets.WAIT]))


def _timeslots():
    for frame in _frames(enveloped=False):
        line = hdlc.Encoder(Counters())
        line.put(frame)
        yield line.take(line.backlog + 2)


def _captures():
    def kind(event):
        if isinstance(event, FrameSeen):
            return event.enveloped, event.frame[:1], len(event.frame) > 8
        return event.ppid, event.message[2]

    for event in {kind(event): event for event in _traffic()}.values():
        yield encoder.HEADER + encoder.Encoder(0).encode(event)


def _e1d_packets():
    """Replies and events have the header of a request."""
    for kind in (0x80, 0x81, 0x82, 0xC0, 0x40, 0x7F):
        yield from (e1d.request(kind, 0, 0, body=bytes(size)) for size in (0, 1, 6))


class Target(NamedTuple):
    check: Callable
    seeds: Callable
    max_len: int


def _of(argument, check, seeds, max_len):
    return Target(functools.partial(check, argument), functools.partial(seeds, argument), max_len)


TARGETS = {
    "hdlc": Target(targets.hdlc_stream, _timeslots, 48),
    "g704": Target(targets.g704_stream, lambda: [bytes([n >> 2, n, 100, 3]) for n in range(8)], 13),
    "lapd-frame": _of(False, targets.frame, _frames, 32),
    "lapv5-frame": _of(True, targets.frame, _frames, 32),
    "lapd-machine": _of(False, targets.multiplexer, _exchanges, 40),
    "lapv5-machine": _of(True, targets.multiplexer, _exchanges, 40),
    "iua-codec": _of(Protocol.IUA, targets.message, _encoded, 80),
    "v5ua-codec": _of(Protocol.V5UA, targets.message, _encoded, 80),
    "iua-sg": _of(Protocol.IUA, targets.gateway, _dialogues, 100),
    "v5ua-sg": _of(Protocol.V5UA, targets.gateway, _dialogues, 100),
    "v5-layer3": Target(targets.v5_layer3, _v5_messages, 32),
    "q931": Target(targets.q931, lambda: _layer3(of_v5=False), 48),
    "capture": Target(targets.capture, _captures, 512),
    "e1d": Target(targets.e1d_reply, _e1d_packets, 32),
}
