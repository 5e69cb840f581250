"""tshark decodes every message type to the values meant. The expected numbers are the RFCs'."""

import pytest

from ag.events import MessageSeen
from ag.sigtran import Codec, Message, Profile, Protocol, Status, Type
from ag.sigtran.messages import FROM_SG, QPTM, V5_ONLY
from tests.support import tshark

IUA, V5UA = Protocol.IUA, Protocol.V5UA
CONNECT_ACK, ESTABLISH_ACK = bytes.fromhex("080200010f"), bytes.fromhex("48010501")
INFO = {"info": "lab"}, {"info_string": "lab"}
IIDS = (
    {"iids": (0x50, range(96, 128)), "info": "lab"},
    {"iid": 0x50, "interface_range_start": 96, "interface_range_end": 127, "info_string": "lab"},
)
ACTIVE = IIDS[0] | {"traffic_mode": 2}, IIDS[1] | {"traffic_mode_type": 2}
BEAT = {"heartbeat_data": b"\xaa\xbb\xcc\xdd"}, {"heartbeat_data": "aabbccdd"}
DLCI = {"iid": 0x50, "sapi": 0, "tei": 64, "efa": 200}
DLCI_SEEN = {"iid": 0x50, "dlci_sapi": 0, "dlci_tei": 64, "efa": 200}
DATA = DLCI | {"data": CONNECT_ACK}, DLCI_SEEN | {"q931.message_type": 0x0F}
LINK, LINK_SEEN = {"iid": 0x40}, {"iid": 0x40, "dlci_sapi": 0, "dlci_tei": 0, "efa": 0}


def addressed(**same):
    return DLCI | same, DLCI_SEEN | same


def sa7(given, seen):
    return LINK | {"sa7": given}, LINK_SEEN | {"sa_bit_id": 7, "sa_bit_value": seen}


# Type: class, number, what the codec is given, what tshark must find.
CASES = {
    Type.ERROR: (
        0,
        0,
        {"error_code": 7, "diagnostic": b"\xab\xcd\xef\x01"},
        {"error_code": 7, "diagnostic": "abcdef01"},
    ),
    Type.NOTIFY: (
        0,
        1,
        {"status": Status.AS_PENDING, "asp_id": 9},
        {"status_type": 1, "status_id": 4, "asp_identifier": 9},
    ),
    Type.TEI_STATUS_REQUEST: (0, 2, *addressed()),
    Type.TEI_STATUS_CONFIRM: (0, 3, *addressed(tei_status=1)),
    Type.TEI_STATUS_INDICATION: (0, 4, *addressed(tei_status=0)),
    Type.TEI_QUERY_REQUEST: (0, 8, {"iid": 0x50}, {"iid": 0x50}),
    Type.ASP_UP: (3, 1, {"asp_id": 7, "info": "lab"}, {"asp_identifier": 7, "info_string": "lab"}),
    Type.ASP_DOWN: (3, 2, *INFO),
    Type.HEARTBEAT: (3, 3, *BEAT),
    Type.ASP_UP_ACK: (3, 4, *INFO),
    Type.ASP_DOWN_ACK: (3, 5, *INFO),
    Type.HEARTBEAT_ACK: (3, 6, *BEAT),
    Type.ASP_ACTIVE: (4, 1, *ACTIVE),
    Type.ASP_INACTIVE: (4, 2, *IIDS),
    Type.ASP_ACTIVE_ACK: (4, 3, *ACTIVE),
    Type.ASP_INACTIVE_ACK: (4, 4, *IIDS),
    Type.DATA_REQUEST: (5, 1, *DATA),
    Type.DATA_INDICATION: (5, 2, *DATA),
    Type.UNIT_DATA_REQUEST: (5, 3, *DATA),
    Type.UNIT_DATA_INDICATION: (5, 4, *DATA),
    Type.ESTABLISH_REQUEST: (5, 5, *addressed()),
    Type.ESTABLISH_CONFIRM: (5, 6, *addressed()),
    Type.ESTABLISH_INDICATION: (5, 7, DLCI | {"sapi": 16}, DLCI_SEEN | {"dlci_sapi": 16}),
    Type.RELEASE_REQUEST: (5, 8, *addressed(release_reason=2)),
    Type.RELEASE_CONFIRM: (5, 9, *addressed()),
    Type.RELEASE_INDICATION: (5, 10, *addressed(release_reason=1)),
    Type.LINK_STATUS_START_REPORTING: (14, 11, LINK, LINK_SEEN),
    Type.LINK_STATUS_STOP_REPORTING: (14, 12, LINK, LINK_SEEN),
    Type.LINK_STATUS_INDICATION: (14, 13, LINK | {"link_status": 1}, LINK_SEEN | {"link_status": 1}),
    Type.SA_BIT_SET_REQUEST: (14, 14, *sa7(1, 1)),
    Type.SA_BIT_SET_CONFIRM: (14, 15, *sa7(1, 0)),
    Type.SA_BIT_STATUS_REQUEST: (14, 16, *sa7(1, 0)),
    Type.SA_BIT_STATUS_INDICATION: (14, 17, *sa7(0, 0)),
    Type.ERROR_INDICATION: (
        14,
        18,
        {"iid": 0x50, "error_reason": 1},
        LINK_SEEN | {"iid": 0x50, "error_reason": 1},
    ),
}
SPELLING = {
    IUA: {
        "class": "message_class",
        "type": "message_type",
        "iid": "int_interface_identifier",
        "status_id": "status_identification",
        "diagnostic": "diagnostic_information",
    },
    V5UA: {"class": "msg_class", "type": "msg_type", "diagnostic": "diagnostic_info"},
}


def case(protocol, kind, cls, number, given, seen, profile="rfc"):
    seen = {"class": cls, "type": number} | seen
    if protocol is IUA:
        seen.pop("efa", None)
    elif "iid" in seen:
        seen["link_id"], seen["channel_id"] = divmod(seen.pop("iid"), 32)
    prefix = protocol.name.lower()
    fields = {n if "." in n else f"{prefix}.{SPELLING[protocol].get(n, n)}": v for n, v in seen.items()}
    octets = Codec(protocol, Profile.named(profile)).encode(Message(kind, **given))
    sent = kind in FROM_SG
    ends = ("127.0.0.1", 9900 if protocol is IUA else 5675), ("127.0.0.2", 40000)
    return MessageSeen(0, protocol, *ends, sent, sent, 0, octets), fields


def all_cases():
    for kind in Type:
        cls, number, given, seen = CASES[kind]
        if kind not in V5_ONLY:
            yield f"IUA {kind.name}", case(IUA, kind, cls, number, given, seen)
        if kind in (Type.ASP_INACTIVE, Type.ASP_INACTIVE_ACK):
            given, seen = ACTIVE  # tshark takes V5UA that starts with a bare identifier for an early draft
        yield f"V5UA {kind.name}", case(V5UA, kind, 14 if kind in QPTM else cls, number, given, seen)
        if kind in QPTM | V5_ONLY:  # of this dialect, tshark knows the headers only
            header = {name: seen[name] for name in DLCI_SEEN}
            yield f"ru-2009 {kind.name}", case(V5UA, kind, 9, number, given, header, "ru-2009")
    text = {"iid": "span-1"}, {"text_interface_identifier": "span-1"}
    yield "IUA text identifier", case(IUA, Type.ESTABLISH_REQUEST, 5, 5, *text)
    pstn = {"iid": 0x50, "sapi": 63, "tei": 112, "efa": 8176, "data": ESTABLISH_ACK}
    yield "V5UA PSTN", case(V5UA, Type.DATA_INDICATION, 14, 2, pstn, {"efa": 8176, "v52.msg_type": 1})


ALL = dict(all_cases())


@pytest.fixture(scope="module")
def decoded(tmp_path_factory):
    path = tshark.write_capture(tmp_path_factory.mktemp("tshark") / "c", [event for event, _ in ALL.values()])
    fields = ["_ws.malformed", *(field for _, seen in ALL.values() for field in seen)]
    return dict(zip(ALL, tshark.decode(path, fields, tshark.IUA_PREFERENCES), strict=True))


@pytest.mark.parametrize("name", ALL)
def test_tshark_reads_what_we_meant(decoded, name):
    _, meant = ALL[name]
    assert {field: decoded[name].get(field) for field in meant} == meant
    assert "_ws.malformed" not in decoded[name]
