"""Each target takes any octets. An exception that gets out of it is a finding."""

import contextlib
import functools
import math
import os

from ag import datalink as dl
from ag import isdn, v5
from ag.datalink import frames
from ag.events import FrameSeen
from ag.observe import trace
from ag.observe.reader import CaptureError, read_capture
from ag.observe.summary import describe_message
from ag.sigtran import Codec, Protocol, TrafficMode, Type, codec, v5_iid
from ag.sigtran.peer import Send
from ag.sigtran.profiles import Profile
from ag.sigtran.server import AsDefinition
from ag.sigtran.sg import SignallingGateway
from e1line import g704, g706, hdlc
from e1line.e1d import protocol as e1d
from e1line.line import Counters

PROFILES = Profile.named("rfc"), Profile.named("ru-2009")
LINKS = {
    False: [dl.Address(0, 0)],
    True: [dl.v5_address(dl.Efa.CONTROL), dl.Address(0, 0, 1)],
}
"""By `enveloped`: the data links that a multiplexer's own requests name."""
WAIT, SEND, ESTABLISH, RELEASE, BUSY, PHYSICAL = range(6)


def steps(data):
    """The input as a script: each step is a length and that many octets."""
    at = 0
    while at < len(data):
        yield data[at + 1 : (at := at + 1 + data[at])]


def script(*parts):
    return b"".join(bytes([len(part)]) + part for part in parts)


def _one_line(text):
    assert text.isprintable(), repr(text)


def hdlc_stream(data):
    whole, cut = Counters(), Counters()
    decoder, at = hdlc.Decoder(cut), sum(data[:1]) % (len(data) + 1)
    assert hdlc.Decoder(whole).feed(data) == decoder.feed(data[:at]) + decoder.feed(data[at:])
    assert whole.fcs_errors == cut.fcs_errors
    if len(data) >= hdlc.MIN_FRAME:  # whatever came before, a good frame gets through
        encoder = hdlc.Encoder(cut)
        encoder.put(data)
        assert decoder.feed(encoder.take(encoder.backlog + 2))[-1:] == [data]


@functools.cache
def _multiframes(crc4):
    return g704.Framer(crc4=crc4).build({}, [(1, 1)] * 8)


def g704_stream(data):
    """Alignment takes 2,500 octets, so the input spoils a good stream: how, where and with what."""
    crc4 = not sum(data[:1]) & 1
    stream = bytearray(_multiframes(crc4))
    for what, frame, value in zip(data[1::3], data[2::3], data[3::3], strict=False):
        at = frame % 128 * g704.FRAME
        if what % 4 == 0:
            stream[at : at + 1] = [value]
        elif what % 4 == 1:
            stream[at : at + what * 8] = bytes([value]) * (what * 8)
        elif what % 4 == 2:  # a slip of some bits
            stream[at:] = (int.from_bytes(stream[at:]) >> value).to_bytes(len(stream[at:]))
        else:
            stream[at:at] = data * (what // 4)

    def receive(*pieces):
        counters = Counters()
        receiver = g706.Receiver(counters, crc4=crc4)
        aligned = b"".join([run for piece in pieces for _, run in receiver.feed(bytes(piece))])
        assert len(aligned) % g704.MULTIFRAME == 0
        return aligned, receiver.alarm, receiver.take_e_bits(1), counters

    at = sum(data) * 7 % len(stream)
    assert receive(stream) == receive(stream[:at], stream[at:])


def frame(enveloped, data):
    _one_line(trace.decode(FrameSeen(0, "a", 16, enveloped, False, False, data)).headline)
    try:
        inner = frames.unwrap(data)[1] if enveloped else data
        decoded = frames.Frame.from_bytes(inner)
    except frames.DecodeError:
        return
    assert bytes(decoded) == inner


def multiplexer(enveloped, data):
    """A step of one octet is a request or a wait; any other is a frame."""
    options, now = sum(data[:1]), 0.0
    side = dl.Side.USER if options & 1 else dl.Side.NETWORK
    links = dl.CChannel(side, max_links=2) if enveloped else dl.DChannel(side, multipoint=bool(options & 2))
    links.set_physical(True, now)
    for step in steps(data[1:]):
        if len(step) != 1:
            links.receive(step, now)
        else:
            what, address = step[0] & 7, LINKS[enveloped][-(step[0] >> 3 & 1)]
            if what == SEND:
                links.send(address, b"data")
            elif what == ESTABLISH:
                links.establish(address, now)
            elif what == RELEASE:
                links.release(address, now)
            elif what == BUSY:
                links.set_busy(bool(step[0] & 8))
            elif what == PHYSICAL:
                links.set_physical(bool(step[0] & 8), now)
            elif links.deadline < math.inf:
                links.expire(now := max(now, links.deadline))
        for sent in links.pull(now, 1000):
            frames.Frame.from_bytes(frames.unwrap(sent)[1] if enveloped else sent)
    counters = links.counters
    assert counters.accepted == counters.delivered + links.queued + sum(counters.dropped.values())


_codec = functools.cache(Codec)


def message(protocol, data):
    raw, coder = data[1:], _codec(protocol, PROFILES[sum(data[:1]) & 1])
    parts = codec.split_data(raw)
    try:
        decoded = coder.decode(raw)
    except codec.DecodeError as error:
        return _one_line(str(error))
    _one_line(describe_message(decoded, protocol))
    if parts and decoded.data is not None:  # the short cut must agree with the codec
        assert parts[1] == decoded.data
        assert coder.decode(codec.join_data(*parts)) == decoded
    again = coder.decode(coder.encode(decoded))
    # Encoding sorts the identifiers by kind, and cuts the text to its limit.
    assert set(again.iids) == set(decoded.iids)
    assert (decoded.info or "").startswith(again.info or "")
    assert again._replace(iids=decoded.iids, info=decoded.info) == decoded
    return None


def gateway(protocol, data):
    """A step is a message from one of two ASPs; one octet alone is a wait, or the loss of that ASP."""
    options, now = sum(data[:1]), 0.0
    profile, mode = PROFILES[options & 1], TrafficMode.LOADSHARE if options & 2 else TrafficMode.OVERRIDE
    iids = [(1,), (2,)] if protocol is Protocol.IUA else [(v5_iid(n), v5_iid(n, 16)) for n in (1, 2)]
    sg = SignallingGateway(protocol, profile=profile, strict_streams=bool(options & 4))
    sg.define([AsDefinition("as", tuple(iids), mode)], now)
    asps = {}
    for step in filter(None, steps(data[1:])):
        which = step[0] & 1
        if asps.get(which) not in sg.asps:
            asps[which] = sg.connect("asp", 4, now)
        if len(step) > 1:
            events = sg.receive(asps[which], step[1:], step[0] >> 1 & 3, now)
        elif step[0] & 2:
            events = sg.disconnect(asps[which], "lost", now)
        else:
            events = sg.expire(now := now + 4)
        for event in events:
            if isinstance(event, Send):
                answer = _codec(protocol, profile).decode(event.octets)
                assert not (answer.type is Type.ERROR and codec.is_error(step[1:])), "an Error was answered"
        server = sg.servers[0]
        assert all(asp.up and asp in sg.asps for asp in server.active)
        assert mode is TrafficMode.LOADSHARE or len(server.active) <= 1


def v5_layer3(data):
    _one_line(v5.describe(data))
    protocols = None, *v5.Protocol
    try:
        decoded = v5.Message.from_bytes(data, protocol := protocols[len(data) % len(protocols)])
        assert v5.Message.from_bytes(bytes(decoded), protocol) == decoded
        decoded.check()
    except v5.DecodeError as error:
        assert isinstance(error.diagnostic, bytes)  # noqa: PT017


def q931(data):
    text = isdn.describe(data)
    assert text.isascii()
    _one_line(text)
    with contextlib.suppress(isdn.DecodeError):
        assert bytes(isdn.Message.from_bytes(data)) == data


def capture(data):
    with open(os.memfd_create("capture"), "wb", buffering=0) as file, contextlib.suppress(CaptureError):
        file.write(data)
        for event in read_capture(f"/proc/self/fd/{file.fileno()}"):
            entry = trace.decode(event)
            _one_line(entry.place + entry.text + entry.headline)


def e1d_reply(data):
    with contextlib.suppress(e1d.ProtocolError):
        if isinstance(reply := e1d.parse(data), e1d.Reply):
            for read in (e1d.interfaces, e1d.line_modes, e1d.timeslots_in_use):
                with contextlib.suppress(e1d.ProtocolError):
                    read(reply.body)
            reply.answering(e1d.Command.LINE_QUERY)
