"""User-space SCTP, seen from the wire through a UDP relay."""

import asyncio
import contextlib
import socket
import struct
import subprocess

import pytest

from ag.transport import SctpTuning, TransportError, userspace
from tests.support import needs
from tests.transport.rig import RAW, USER_SPACE, Rig, in_loop, message, turns, until

on_both = pytest.mark.parametrize("rig", USER_SPACE, indirect=True)


@pytest.fixture
def rig(request):
    return Rig(getattr(request, "param", "sctp-udp"))


class Relay(asyncio.DatagramProtocol):
    """Passes packets between a listener and whoever else spoke last."""

    @classmethod
    async def to(cls, rig, listener):
        self = cls()
        self.server, self.client, self.packets, self.drop = listener.addresses[0], None, [], lambda _: False
        loop = asyncio.get_running_loop()
        self.transport, _ = await loop.create_datagram_endpoint(lambda: self, local_addr=("127.0.0.1", 0))
        self.port = self.transport.get_extra_info("sockname")[1]
        self.ends = []
        rig.endpoints.append(self)
        return self

    def datagram_received(self, packet, sender):
        if sender != self.server:
            self.client = sender
        self.packets.append(packet)
        if not self.drop(packet):
            self.transport.sendto(packet, self.client if sender == self.server else self.server)

    def close(self):
        pass

    async def wait_closed(self):
        self.transport.close()


async def relayed(rig, **settings):
    listener = rig.listen(**settings)
    relay = await Relay.to(rig, listener)
    connector = rig.connect(listener, udp_port=relay.port, **settings)
    rig.endpoints.append(rig.endpoints.pop(1))  # the relay closes last
    await until(lambda: listener.ends and connector.ends)
    return relay, listener.ends[0], connector.ends[0]


def dissect(tmp_path, ip_packets, *fields):
    path = tmp_path / "wire.pcap"
    records = (struct.pack("<4I", 0, 0, len(packet), len(packet)) + packet for packet in ip_packets)
    path.write_bytes(struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101) + b"".join(records))
    command = [needs.program("tshark", "tshark"), "-r", path, "-o", "sctp.checksum:CRC-32C", "-Tfields"]
    output = subprocess.run(command + [f"-e{field}" for field in fields], capture_output=True, check=True)
    return [line.split("\t") for line in output.stdout.decode().splitlines()]


def assert_wire(tmp_path, ip_packets):
    fields = (
        "sctp.checksum.status",
        "sctp.init_nr_out_streams",
        "sctp.data_payload_proto_id",
        "sctp.data_sid",
    )
    rows = dissect(tmp_path, ip_packets, *fields)
    assert {row[0] for row in rows} == {"1"}  # good
    assert rows[0][1] == "8"
    assert {(row[2], int(row[3], 0)) for row in rows if row[2]} == {("1", 5), ("1", 7)}


async def exchange(server, client):
    client.send(message(), 5)
    server.send(message(), 7)
    await until(lambda: server.got and client.got)


@in_loop
async def test_tshark_confirms_ppid_streams_and_checksums_over_udp(rig, tmp_path):
    relay, server, client = await relayed(rig, ppid=1)
    await exchange(server, client)
    headers = struct.Struct("!BxH4xBB2x8x4H")  # IPv4, and UDP on the port that tshark knows
    assert_wire(
        tmp_path,
        [headers.pack(0x45, 28 + len(p), 64, 17, 9899, 9899, 8 + len(p), 0) + p for p in relay.packets],
    )


if RAW:

    @pytest.mark.parametrize("rig", ["sctp"], indirect=True)
    @in_loop
    async def test_tshark_confirms_that_sctp_without_the_kernels_is_plain_sctp(rig, tmp_path):
        rig.host = "127.0.0.77"
        listener = rig.listen(ppid=1)
        assert "raw IP" in listener.description
        port, packets = listener.addresses[0][1].to_bytes(2), []
        with socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_SCTP) as tap:
            tap.bind((rig.host, 0))
            tap.setblocking(False)
            server, client = await rig.pair(listener, ppid=1)
            client.send(message(), 7)
            await until(lambda: server.got)
            client.send(message(), 5)
            await until(lambda: len(server.got) == 2)
            with contextlib.suppress(BlockingIOError):
                while True:
                    packets.append(tap.recv(2000))
        assert_wire(tmp_path, [packet for packet in packets if packet[22:24] == port])


@in_loop
async def test_lost_packets_are_sent_again(rig):
    relay, server, client = await relayed(rig)
    relay.drop = lambda _: len(relay.packets) % 7 == 0
    sent = [message(500, n) for n in range(50)]
    for data in sent:
        client.send(data)
    await until(lambda: len(server.got) == len(sent))
    relay.drop = lambda _: False
    assert server.got == sent


@in_loop
async def test_iua_31_heartbeats_find_a_silent_peer(rig):
    # Untuned, the stack would take minutes, and `until` would give up.
    tuning = SctpTuning(rto_initial=0.1, rto_min=0.1, rto_max=0.2, heartbeat=0.1)
    relay, server, client = await relayed(rig, tuning=tuning)
    relay.drop = lambda _: True
    await until(lambda: server.causes and client.causes)
    assert server.causes == client.causes == ["association lost: the peer stopped answering"]


@in_loop
async def test_iua_31_a_restart_ends_one_association_and_begins_another(rig, monkeypatch):
    relay, server, client = await relayed(rig)
    listener = rig.endpoints[0]
    port = client.association.local[1]
    relay.drop = lambda _: True
    client.association.abort()
    rig.endpoints[1].close()
    await until(lambda: any(packet[12] == 6 for packet in relay.packets))  # the ABORT is lost, as in a crash
    relay.drop = lambda _: False

    class SamePort(userspace.Carrier):
        def __init__(self, *arguments, **more):
            super().__init__(*arguments, **more)
            self.port, self._wire_port = port, port.to_bytes(2)

    monkeypatch.setattr(userspace, "Carrier", SamePort)
    again = rig.connect(listener, udp_port=relay.port)
    rig.endpoints.append(rig.endpoints.pop(2))
    await until(lambda: again.ends and len(listener.ends) == 2)
    assert server.causes == ["the peer restarted"]
    await exchange(listener.ends[1], again.ends[0])
    assert not server.got


@in_loop
async def test_strangers_cost_bounded_state_and_no_timer(rig):
    listener = rig.listen()
    address = listener.addresses[0]
    for n in range(600):
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.bind((f"127.0.{1 + n // 250}.{1 + n % 250}", 0))
            sock.sendto(struct.pack("!HH", 9, address[1]) + bytes([n % 256]) * (n % 40), address)
        await turns(2)
    assert len(listener._strangers) == userspace.MAX_STRANGERS
    assert listener._ticker is None
    await exchange(*await rig.pair(listener))


@in_loop
async def test_a_packet_from_another_address_of_the_peer_joins_its_association(rig):
    relay, server, client = await relayed(rig)
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.2", 0))

        def divert(packet):
            return packet[12] == 0 and other.sendto(packet, relay.server)  # every DATA

        relay.drop = divert
        client.send(message())
        await until(lambda: server.got)
        relay.drop = lambda _: False
    assert not rig.endpoints[0]._strangers


@on_both
@in_loop
async def test_endpoints_coexist(rig):
    pairs = [await rig.pair() for _ in range(3)]
    for n, (_, client) in enumerate(pairs):
        client.send(message(12, n))
    await until(lambda: all(server.got for server, _ in pairs))
    assert [server.got for server, _ in pairs] == [[message(12, n)] for n in range(3)]
    assert not any(end.causes for pair in pairs for end in pair)


@on_both
@in_loop
async def test_multihoming_is_refused(rig):
    with pytest.raises(TransportError, match="multihoming"):
        rig.make(listen=(("127.0.0.1", 0), ("127.0.0.2", 0)))
