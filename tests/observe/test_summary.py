import random

import pytest

from ag.events import FrameSeen
from ag.observe.summary import describe_frame, describe_message
from ag.sigtran import LinkStatus, Message, Protocol, ReleaseReason, Status, TeiStatus, Type


@pytest.mark.parametrize(
    ("enveloped", "from_network", "octets", "text"),
    [
        (True, True, "fce3 fee3 7f", "Control SABME P"),
        (True, False, "fce3 fee3 73", "Control UA F"),
        (True, False, "0491 0081 0000 08010105", "port 200 TEI 64 I s=0 r=0"),
        (True, False, "0491 fcff 03 0f123401ff", "port 200 SAPI 63 TEI 127 UI"),
        (True, False, "fce1 fce3 7f", "PSTN V5DLaddr 8177 SABME P"),
        (True, False, "fcff fcff 7f", "EFA 8191 SABME P"),
        (False, True, "0001 010b", "TEI 0 RR r=5 F"),
        (False, False, "0001 0407 08", "TEI 0 I s=2 r=3 P"),
        (False, False, "00", "bad frame: too short"),
    ],
)
def test_frames(enveloped, from_network, octets, text):
    assert describe_frame(FrameSeen(0, "a", 16, enveloped, True, from_network, bytes.fromhex(octets))) == text


def test_any_octets_get_a_description():
    rng = random.Random(1)
    for n in range(5000):
        assert describe_frame(FrameSeen(0, "a", 16, n % 2 == 0, True, True, rng.randbytes(n % 9)))


IUA = {
    "ASP Up id 1": Message(Type.ASP_UP, asp_id=1),
    "Notify AS-PENDING": Message(Type.NOTIFY, status=Status.AS_PENDING),
    "Notify status 9,1": Message(Type.NOTIFY, status=0x90001),
    "Error 0x02 invalid interface identifier": Message(Type.ERROR, error_code=2),
    "Error 0x63 unknown": Message(Type.ERROR, error_code=99),
    "ASP Active over-ride for 1,0-4294967295": Message(
        Type.ASP_ACTIVE, traffic_mode=1, iids=(1, range(2**32))
    ),
    "ASP Inactive for 0,1,2,3,4,5 and 94 more": Message(Type.ASP_INACTIVE, iids=tuple(range(100))),
    "Release Indication interface 1 TEI 0 reason phys": Message(
        Type.RELEASE_INDICATION, 1, release_reason=ReleaseReason.PHYS
    ),
    "TEI Status Confirm interface 1 TEI 64 assigned": Message(
        Type.TEI_STATUS_CONFIRM, 1, tei=64, tei_status=TeiStatus.ASSIGNED
    ),
    r"ASP Up '\x1b[2J\n\u202e'": Message(Type.ASP_UP, info="\x1b[2J\n\u202e"),
    r"TEI Query Request interface '\r\x9b'": Message(Type.TEI_QUERY_REQUEST, "\r\x9b"),
    f"ASP Down '{'x' * 40}'...": Message(Type.ASP_DOWN, info="x" * 255),
}
V5UA = {
    "Data Indication link 2 ts 16 PSTN": Message(Type.DATA_INDICATION, 0x50, efa=8176, data=b"x"),
    "Establish Request link 2 ts 15 port 0 TEI 64": Message(Type.ESTABLISH_REQUEST, 0x4F, tei=64),
    "Sa-Bit Set Request link 2 Sa7=0": Message(Type.SA_BIT_SET_REQUEST, 0x40, sa7=0),
    "Link Status Indication link 2 non-operational": Message(
        Type.LINK_STATUS_INDICATION, 0x40, link_status=LinkStatus.NON_OPERATIONAL
    ),
}


@pytest.mark.parametrize(("protocol", "cases"), [(Protocol.IUA, IUA), (Protocol.V5UA, V5UA)])
def test_messages(protocol, cases):
    assert [describe_message(message, protocol) for message in cases.values()] == list(cases)
