"""Wireshark decodes a capture with no preferences set."""

import itertools

from ag.datalink import Frame, FrameType, wrap
from ag.events import FrameSeen, MessageSeen
from ag.sigtran import Codec, Message, Protocol, Type
from tests.observe.test_capture import random_events
from tests.support import tshark

SETUP = bytes.fromhex("08010105 04038090A3 180183 700481313233")
ESTABLISH = bytes.fromhex("48010500 030184")

# Q.921 table 5: whether it is sent as a command, and tshark's reading of its control field.
CONTROL = {
    FrameType.I: (True, {"n_s": 5, "n_r": 9}),
    FrameType.RR: (True, {"s_ftype": 0, "n_r": 9}),
    FrameType.RNR: (False, {"s_ftype": 1, "n_r": 9}),
    FrameType.REJ: (False, {"s_ftype": 2, "n_r": 9}),
    FrameType.SABME: (True, {"u_modifier_cmd": 0x1B}),
    FrameType.DM: (False, {"u_modifier_resp": 0x03}),
    FrameType.UI: (True, {"u_modifier_cmd": 0x00}),
    FrameType.DISC: (True, {"u_modifier_cmd": 0x10}),
    FrameType.UA: (False, {"u_modifier_resp": 0x18}),
    FrameType.FRMR: (False, {"u_modifier_resp": 0x21}),
    FrameType.XID: (True, {"u_modifier_cmd": 0x2B}),
}


def check(path, cases, preferences=()):
    tshark.write_capture(path, [event for event, _ in cases], epoch=1.7e9)
    packets = tshark.decode(path, [field for _, meant in cases for field in meant], preferences)
    for packet, (event, meant) in zip(packets, cases, strict=True):
        assert {field: packet.get(field) for field in meant} == meant, event


def frame_case(kind, efa, from_network, outbound):
    command, control = CONTROL[kind]
    v5 = efa == 8176
    info = {FrameType.I: ESTABLISH if v5 else SETUP, FrameType.FRMR: bytes(5)}.get(kind, b"")
    address = divmod(efa, 128) if v5 else (0, 64)
    frame = bytes(Frame(*address, command == from_network, kind, True, 5, 9, info))
    layer = "v5dl" if v5 else "lapd"
    meant = {f"{layer}.control.{name}": value for name, value in control.items()}
    meant |= {
        f"{layer}.control.{'p' if command else 'f'}": 1,  # tshark tells them apart by direction
        "frame.interface_name": "an/ts31",
        "frame.comment": "ISDN port 200" if efa == 200 else None,
        "frame.time_epoch": "1700000000.250000000",
        "_ws.malformed": None,
    }
    meant |= {"v5dl.eah": 63, "v5dl.eal": 112} if v5 else {"lapd.sapi": 0, "lapd.tei": 64}
    if kind is FrameType.I:
        meant |= {"v52.msg_type": 0} if v5 else {"q931.called_party_number.digits": 123}
    frame = frame if efa is None else wrap(efa, frame)
    return FrameSeen(0.25, "an", 31, efa is not None, outbound, from_network, frame), meant


def test_every_frame_type_in_both_directions(tmp_path):
    both = (True, False)
    check(
        tmp_path / "c", [frame_case(*c) for c in itertools.product(FrameType, (None, 200, 8176), both, both)]
    )


def test_sctp_has_the_real_addresses_and_nothing_to_flag(tmp_path):
    cases = []
    for ip, ours, theirs in (
        ("ip", "192.0.2.1", "192.0.2.2"),
        ("ip", "192.0.2.1", "192.0.2.3"),
        ("ipv6", "::1", "2001:db8::2"),
    ):
        for protocol, size, outbound in itertools.product(Protocol, (8, 260, 1500, 60_000), (True, False)):
            ends = (ours, 2000 + protocol), (theirs, 40000)
            source, target = ends if outbound else ends[::-1]
            octets = Codec(protocol).encode(Message(Type.HEARTBEAT, heartbeat_data=b"\xaa" * size))
            meant = {
                f"{ip}.src": source[0],
                f"{ip}.dst": target[0],
                "ip.checksum.status": 1 if ip == "ip" else None,
                "sctp.srcport": source[1],
                "sctp.dstport": target[1],
                "sctp.data_sid": size % 7,
                "sctp.data_payload_proto_id": protocol,
                "frame.interface_name": protocol.name.lower(),
                "frame.packet_flags_direction": 2 if outbound else 1,
                "iua.message_length" if protocol is Protocol.IUA else "v5ua.msg_length": len(octets),
                "_ws.expert.message": None,
            }
            cases.append((MessageSeen(0, protocol, *ends, outbound, outbound, size % 7, octets), meant))
    check(tmp_path / "c", cases, ["ip.check_checksum:TRUE"])


def test_a_message_too_long_for_one_packet_is_reassembled(tmp_path):
    octets = Codec(Protocol.IUA).encode(Message(Type.HEARTBEAT, heartbeat_data=bytes(65_524)))
    event = MessageSeen(0, 1, ("127.0.0.1", 9900), ("127.0.0.1", 40000), True, True, 0, octets)
    path = tshark.write_capture(tmp_path / "c", [event, event])
    assert (
        tshark.decode(path, ["iua.message_length", "_ws.expert.message"])
        == [{}, {"iua.message_length": 65_536}] * 2
    )


def test_bad_frames_and_messages_are_all_there(tmp_path):
    path = tshark.write_capture(tmp_path / "c", random_events(4, 2000))
    assert len(tshark.decode(path, ["frame.number", "_ws.expert.message"])) == 2000
