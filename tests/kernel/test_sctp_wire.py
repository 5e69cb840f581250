"""The PPID and the streams of a gateway process, read from the packets that the kernel sends for it."""

import socket
import struct

import pytest

from ag.datalink import Address, Efa, v5_address
from ag.sigtran import Codec, Message, Protocol, TrafficMode, Type, v5_iid
from tests.support.process import gateway_process

FILE = """
line = [
    {{ name = "pri1", driver = "frames", path = "{0}/pri1" }},
    {{ name = "pri2", driver = "frames", path = "{0}/pri2" }},
    {{ name = "an", driver = "frames", path = "{0}/an" }},
]
isdn = [{{ line = "pri1", interface_id = 1 }}, {{ line = "pri2", interface_id = 2 }}]
v5 = [{{ name = "village", links = [{{ line = "an", link_id = 1, c_channels = [15, 16, 31] }}] }}]
iua = {{ transport = "sctp", listen = "127.0.0.1:0" }}
v5ua = {{ transport = "sctp", listen = "127.0.0.1:0" }}
"""
SCTP_INITMSG = 2
ORDERED_AND_WHOLE = 0b011  # the U, B and E bits of a DATA chunk


@pytest.fixture(scope="module")
def ports(tmp_path_factory):
    directory = tmp_path_factory.mktemp("wire")
    with gateway_process(directory, FILE.format(directory)) as gateway:
        assert "kernel SCTP" in gateway.log
        yield gateway.ports


def data_chunks(packet):
    """RFC 9260 3.3.1: flags, stream, PPID and user data."""
    while packet:
        kind, flags, length = struct.unpack_from("!BBH", packet)
        if kind == 0:
            yield flags & 7, int.from_bytes(packet[8:10]), packet[12:16], packet[16:length]
        packet = packet[length + -length % 4 :]


class WatchedAsp:
    def __init__(self, protocol, port):
        self.codec, self.port, self.chunks = Codec(protocol), port, {}
        self.wire = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_SCTP)
        self.sock = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_SCTP)

    def __enter__(self):
        self.wire.settimeout(30)
        self.sock.settimeout(30)
        self.sock.setsockopt(socket.IPPROTO_SCTP, SCTP_INITMSG, struct.pack("4H", 1, 64, 0, 0))
        self.sock.connect(("127.0.0.1", self.port))
        return self

    def __exit__(self, *_):
        self.sock.close()
        self.wire.close()

    def stream_of(self, answer, request):
        """Sends a request, and finds its answer on the wire."""
        self.sock.send(self.codec.encode(request))
        while self.codec.decode(octets := self.sock.recv(65536)).type is not answer:
            pass
        while octets not in self.chunks:
            packet = self.wire.recv(65536)
            packet = packet[4 * (packet[0] & 15) :]
            if int.from_bytes(packet[:2]) == self.port:
                self.chunks.update((data, header) for *header, data in data_chunks(packet[12:]))
        return self.chunks[octets][1]

    def activate(self):
        active = Message(Type.ASP_ACTIVE, traffic_mode=TrafficMode.OVERRIDE)
        return {
            self.stream_of(Type.ASP_UP_ACK, Message(Type.ASP_UP)),
            self.stream_of(Type.ASP_ACTIVE_ACK, active),
        }

    def data_link_stream(self, iid, address):
        """The line is down, so the answer comes at once."""
        return self.stream_of(Type.RELEASE_INDICATION, Message(Type.ESTABLISH_REQUEST, iid, *address))

    def flags_and_ppids(self):
        return {(flags, ppid) for flags, _, ppid in self.chunks.values()}


def test_iua_06_07_ppid_1_management_on_stream_0_and_a_stream_per_d_channel(ports):
    with WatchedAsp(Protocol.IUA, ports["iua"]) as asp:
        assert asp.activate() == {0}
        assert {asp.data_link_stream(iid, Address(0, 0)) for iid in (1, 2)} == {1, 2}
        assert asp.flags_and_ppids() == {(ORDERED_AND_WHOLE, b"\0\0\0\1")}


def test_v5ua_06_07_20_ppid_6_three_streams_per_c_channel_and_one_for_links(ports):
    common = [v5_address(efa) for efa in Efa if efa is not Efa.PROTECTION]
    groups = [common, [v5_address(Efa.PROTECTION)], [Address(0, 64, 200), Address(0, 0, 201)]]
    with WatchedAsp(Protocol.V5UA, ports["v5ua"]) as asp:
        assert asp.activate() == {0}
        start = Message(Type.LINK_STATUS_START_REPORTING, v5_iid(1))
        used = [asp.stream_of(Type.LINK_STATUS_INDICATION, start)]
        for timeslot in (15, 16, 31):
            for group in groups:
                used += {asp.data_link_stream(v5_iid(1, timeslot), address) for address in group}
        assert sorted(used) == list(range(1, 11))
        assert asp.flags_and_ppids() == {(ORDERED_AND_WHOLE, b"\0\0\0\6")}
