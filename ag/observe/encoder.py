"""Events to pcapng blocks. No I/O."""

import ipaddress
import json
import struct
from collections import defaultdict
from functools import cache, lru_cache

from ag.events import FrameSeen, MessageSeen, Seen
from ag.observe import pcapng
from ag.observe.pcapng import BEGINS, ENDS, MAX_FRAGMENT, PACKET_HEAD, SCTP_DATA, block, option

MAX_FLOWS = 1024
"""Directions of associations remembered. One that was forgotten starts again on a new interface."""

MAX_MOULDS = 4096

_Mould = tuple[struct.Struct, bytes, bytes, int, bytes]
"""The block of any frame of one kind and size: what is before and after the time, octets to skip, the end."""
_SCTP = 132
_IPV4 = struct.Struct("!HHIBBH8s")
_IPV6 = struct.Struct("!IHBB32s")
_PADDING = [bytes(-n % 4) for n in range(4)]
_IN, _OUT = (
    option(pcapng.EPB_FLAGS, flag.to_bytes(4, "little")) + pcapng.END_OF_OPTIONS
    for flag in (pcapng.INBOUND, pcapng.OUTBOUND)
)

HEADER = block(
    pcapng.SECTION,
    struct.pack("<IHHq", pcapng.BYTE_ORDER_MAGIC, 1, 0, -1)
    + option(pcapng.SHB_USERAPPL, pcapng.APPLICATION.encode())
    + pcapng.END_OF_OPTIONS,
)


@cache
def _port_comment(efa: int) -> bytes:
    return option(pcapng.OPT_COMMENT, f"{pcapng.PORT_COMMENT}{efa}".encode())


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    try:
        return ipaddress.ip_address(host)
    except ValueError:  # an in-process association has a name only
        return ipaddress.IPv4Address("127.0.0.1")


class _Flow:
    """One direction of an association, as SCTP would have carried it."""

    def __init__(self, interface: int, event: MessageSeen) -> None:
        source, target = (event.local, event.peer) if event.outbound else (event.peer, event.local)
        self.interface = interface
        self._ports_and_tag = source[1], target[1], 2 * interface + event.outbound + 1
        self._tsn = 0
        self._ssns: defaultdict[int, int] = defaultdict(int)
        hosts = [_address(source[0]).packed, _address(target[0]).packed]
        self._ipv6 = any(len(host) == 16 for host in hosts)
        if self._ipv6:
            hosts = [(b"\xff\xff" + host)[-16:].rjust(16, b"\0") for host in hosts]  # IPv4 becomes mapped
        self._hosts = b"".join(hosts)
        self._ip_header = lru_cache(64)(self._make_ip_header)

    def _make_ip_header(self, size: int) -> bytes:
        if self._ipv6:
            return _IPV6.pack(6 << 28, size, _SCTP, 64, self._hosts)
        fields = 0x4500, 20 + size, 0x4000, 64, _SCTP
        checksum = -int.from_bytes(_IPV4.pack(*fields, 0, self._hosts)) % 0xFFFF  # 2**16 is 1 modulo 0xFFFF
        return _IPV4.pack(*fields, checksum, self._hosts)

    def packet(self, ppid: int, stream: int, data: bytes, flags: int) -> bytes:
        self._tsn = tsn = self._tsn + 1 & 0xFFFF_FFFF
        ssn = self._ssns[stream]
        self._ssns[stream] = ssn + (flags & ENDS) & 0xFFFF
        source, target, tag = self._ports_and_tag
        head = SCTP_DATA.pack(source, target, tag, flags, 16 + len(data), tsn, stream, ssn, ppid)
        sctp = head + data + _PADDING[len(data) & 3]
        return self._ip_header(len(sctp)) + sctp


class Encoder:
    """Gives the blocks that follow `HEADER`, declaring each interface before its first packet."""

    def __init__(self, epoch: float) -> None:
        self._epoch = epoch
        self._interfaces = 0
        self._channels: dict[tuple[str, int, bool, bool, int], int] = {}
        self._moulds: dict[object, _Mould] = {}
        self._flows: dict[tuple[object, ...], _Flow] = {}

    def encode(self, event: Seen) -> bytes:
        if isinstance(event, MessageSeen):
            return self._message(event)
        time, line, timeslot, enveloped, outbound, from_network, frame = event
        # All that `_mould` looks at.
        key = line, timeslot, enveloped, outbound, from_network, len(frame), enveloped and frame[:4]
        mould, declaration = self._moulds.get(key), b""
        if mould is None:
            if len(self._moulds) >= MAX_MOULDS:
                self._moulds.clear()
            declaration, mould = self._mould(event)
            self._moulds[key] = mould
        layout, start, middle, skip, end = mould
        micros = int((self._epoch + time) * 1e6 + 0.5)
        return declaration + layout.pack(start, micros >> 32, micros & 0xFFFF_FFFF, middle, frame[skip:], end)

    def _mould(self, event: FrameSeen) -> tuple[bytes, _Mould]:
        _, line, timeslot, enveloped, outbound, from_network, frame = event
        link, options = pcapng.LINK_EXPORTED, _IN if from_network else _OUT
        prefix, skip = pcapng.AS_DATA, 0
        if not enveloped:
            if len(frame) >= 3:
                link, prefix = pcapng.LINK_LAPD, b""
        elif len(frame) >= 5 and not frame[0] & 3 and frame[1] & 1:
            if (efa := frame[0] << 5 | frame[1] >> 1) < pcapng.FIRST_V5_EFA:
                link, options, prefix, skip = pcapng.LINK_LAPD, _port_comment(efa) + options, b"", 2
            elif frame[2] & 0xFD == frame[0] and frame[3] == frame[1]:  # V5DLaddr repeats EFaddr
                prefix, skip = pcapng.AS_V5DL, 2

        network = outbound == from_network
        key, declaration = (line, timeslot, enveloped, network, link), b""
        if key not in self._channels:
            self._channels[key] = self._interfaces
            facts = {"line": line, "timeslot": timeslot, "enveloped": enveloped, "network": network}
            declaration = self._declare(link, f"{line}/ts{timeslot}", facts)
        data = prefix + frame[skip:]
        whole = self._packet(self._channels[key], 0, data, options)
        head = PACKET_HEAD.size
        middle, end = whole[20:head] + prefix, whole[head + len(data) :]
        layout = struct.Struct(f"<12sII{len(middle)}s{len(frame) - skip}s{len(end)}s")
        return declaration, (layout, whole[:12], middle, skip, end)

    def _message(self, event: MessageSeen) -> bytes:
        time, ppid, local, peer, outbound, from_gateway, stream, message = event
        blocks = b""
        flow = self._flows.get(event[1:6])
        if flow is None:
            if len(self._flows) >= MAX_FLOWS:
                self._flows.clear()
            back = event._replace(outbound=not outbound, from_gateway=not from_gateway)
            self._flows[back[1:6]] = _Flow(self._interfaces, back)
            self._flows[event[1:6]] = flow = _Flow(self._interfaces, event)
            facts = {"local": local, "peer": peer, "gateway": outbound == from_gateway}
            blocks = self._declare(pcapng.LINK_IP, "v5ua" if ppid == 6 else "iua", facts)

        options, flags = _OUT if outbound else _IN, BEGINS
        while len(message) > MAX_FRAGMENT:
            packet = flow.packet(ppid, stream, message[:MAX_FRAGMENT], flags)
            blocks += self._packet(flow.interface, time, packet, options)
            message, flags = message[MAX_FRAGMENT:], 0
        packet = flow.packet(ppid, stream, message, flags | ENDS)
        return blocks + self._packet(flow.interface, time, packet, options)

    def _declare(self, link: int, name: str, facts: object) -> bytes:
        self._interfaces += 1
        return block(
            pcapng.INTERFACE,
            struct.pack("<H2xI", link, 0)
            + option(pcapng.IF_NAME, name.encode(errors="replace"))
            + option(pcapng.IF_DESCRIPTION, json.dumps(facts).encode())
            + pcapng.END_OF_OPTIONS,
        )

    def _packet(self, interface: int, time: float, data: bytes, options: bytes) -> bytes:
        micros = int((self._epoch + time) * 1e6 + 0.5)
        size = len(data)
        padding = _PADDING[size & 3]
        length = 32 + size + len(padding) + len(options)
        head = PACKET_HEAD.pack(
            pcapng.PACKET, length, interface, micros >> 32, micros & 0xFFFF_FFFF, size, size
        )
        return b"".join((head, data, padding, options, head[4:8]))
