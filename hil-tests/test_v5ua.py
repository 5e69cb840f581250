"""V5UA at a gateway: identifiers, streams, link status, Sa7 and overload."""

import pytest

from ag.datalink import Efa
from ag.sigtran import ErrorCode, ErrorReason, LinkStatus, Protocol, Status, Type, v5_iid

clause = pytest.mark.clause
pytestmark = pytest.mark.needs("v5")

V5UA = Protocol.V5UA
DATA = bytes.fromhex("4800010075")
ISDN_PORT = 1
START, STOP = Type.LINK_STATUS_START_REPORTING, Type.LINK_STATUS_STOP_REPORTING
STATUS = Type.LINK_STATUS_INDICATION
UP, DOWN = LinkStatus.OPERATIONAL, LinkStatus.NON_OPERATIONAL
ANYTHING = set(Type) - {Type.HEARTBEAT, Type.HEARTBEAT_ACK}


def reported(bench, count=1):
    """An active ASP, then the identifier and the cable of each of the first links, now being reported."""
    links = bench.settings.v5[0].links[:count]
    cables = [bench.cable(link.line) for link in links]
    asp = bench.asp(V5UA)
    asp.serve()
    for link in links:
        asp.report(link.link_id)
    asp.forget()
    return asp, *((v5_iid(link.link_id), cable) for link, cable in zip(links, cables, strict=True))


def c_channels(bench):
    return [v5_iid(link.link_id, ts) for link in bench.settings.v5[0].links[:2] for ts in link.c_channels]


def tags(asp):
    """Of DLCI, Link Status, Sa-Bit and Error Reason."""
    return (0x05, 0x11, 0x12, 0x13) if asp.settings.profile == "ru-2009" else (0x81, 0x82, 0x83, 0x84)


def prefer(bench, **keys):
    if not bench.is_real("gateway"):
        bench.configure(v5ua=keys)


@clause("RFC 3807 4.2")
def test_identifier_names_link_and_timeslot(bench):
    """V5UA-01: each C-channel has its own traffic, both ways."""
    asp, links = bench.asp(V5UA), [bench.far_link(V5UA, iid) for iid in c_channels(bench)]
    asp.serve(*links)
    for link in links:
        data = DATA + link.iid.to_bytes(4)
        asp.send(Type.DATA_REQUEST, link, data=data)
        link.send(data)
        assert asp.expect(Type.DATA_INDICATION, data=data).iid == link.iid
    bench.wait(lambda: all(k.received == [DATA + k.iid.to_bytes(4)] for k in links), "each on its C-channel")


@clause("RFC 3807 4.2")
def test_text_identifier_is_hex(bench):
    """V5UA-02: a gateway that takes text identifiers reads them as hex."""
    asp, (iid, _) = reported(bench)
    asp.send(START, iid=f"{iid:x}")
    answer = asp.expect([STATUS, Type.ERROR])
    if answer.error_code == ErrorCode.UNSUPPORTED_INTERFACE_IDENTIFIER_TYPE:
        pytest.skip("the gateway has no text identifiers")
    assert (int(answer.iid, 16) if isinstance(answer.iid, str) else answer.iid) == iid


@clause("RFC 3807 4.1", ru="4.8")
def test_link_messages_have_no_address(bench):
    """V5UA-03: channel, SAPI, TEI and EFA are ignored on receipt, and sent as 0."""
    asp, (iid, _) = reported(bench)
    asp.send_raw(asp.encode(START, iid=iid | 16)[:-4] + bytes.fromhex("fce31ff1"), min(1, asp.streams - 1))
    identifier, (_, address), _ = asp.expect(STATUS).parameters
    assert identifier == (1, iid.to_bytes(4))
    assert address in (b"\0\1\0\0", b"\0\0\0\0")


@clause("RFC 3807 4.4", ru="4.11")
def test_link_status_coding(bench):
    """Link Status Indication has the class and the tags of the profile."""
    asp, (iid, _) = reported(bench)
    asp.send(START, iid=iid)
    heard = asp.expect(STATUS)
    assert heard.octets[2:4] == bytes([asp.settings.wire_profile.v5ptm_class, 13])
    assert [tag for tag, _ in heard.parameters] == [1, *tags(asp)[:2]]


@clause("RFC 3807 4.1", ru="4.7")
def test_efa_names_the_data_link(bench):
    """V5UA-04: each of the five V5 protocols, and an ISDN port, has its EFA in the header."""
    asp, links = bench.asp(V5UA), [bench.far_link(V5UA, efa=efa) for efa in (*Efa, ISDN_PORT)]
    asp.serve(*links)
    for link in links:
        data = DATA + link.address.efa.to_bytes(2)
        link.send(data)
        tag, address = asp.expect(Type.DATA_INDICATION, data=data).parameters[1]
        assert (tag, address[2:]) == (tags(asp)[0], data[-2:])
        assert address[:2] in (b"\0\1", bytes([link.address.sapi << 2, link.address.tei << 1 | 1]))
        asp.send(Type.DATA_REQUEST, link, data=data)
    bench.wait(
        lambda: all(k.received == [DATA + k.address.efa.to_bytes(2)] for k in links), "each at its EFA"
    )


@clause("RFC 3807 1.6.1", level="should")
def test_unit_data_of_an_isdn_port(bench):
    """V5UA-05: it maps to UI frames in the port's envelope."""
    asp, link = bench.asp(V5UA), bench.far_link(V5UA, efa=ISDN_PORT)
    asp.serve(link)
    asp.send(Type.UNIT_DATA_REQUEST, link, data=DATA)
    bench.wait(lambda: link.received_units == [DATA], "a UI frame")
    link.send_unit(DATA)
    asp.expect(Type.UNIT_DATA_INDICATION, link, data=DATA)


@clause("RFC 3807 3", level="should")
@pytest.mark.needs("sctp")
def test_three_streams_per_c_channel(bench):
    """V5UA-06: Protection, the other V5 protocols and the ISDN ports; C-channels share none."""
    asp = bench.asp(V5UA)
    asp.serve()
    groups = [Efa.PROTECTION], set(Efa) - {Efa.PROTECTION}, [ISDN_PORT, ISDN_PORT + 1]
    used = [
        {asp.establish(bench.far_link(V5UA, iid, efa=efa)).stream for efa in group}
        for iid in c_channels(bench)[:2]
        for group in groups
    ]
    assert all(len(streams) == 1 for streams in used), f"a group is split over streams: {used}"
    assert len(set().union(*used)) == len(used), f"groups share a stream: {used}"


@clause("RFC 3807 3", level="should")
@pytest.mark.needs("sctp")
def test_stream_for_link_messages(bench):
    """V5UA-07: all links are reported on one stream, which carries no management and no C-channel."""
    asp, *_ = reported(bench, 2)
    traffic = asp.establish(bench.far_link(V5UA)).stream
    streams = {heard.stream for heard in asp.heard if heard.type is STATUS}
    assert len(streams) == 1
    assert not streams & {0, traffic}


@clause("RFC 3807 4.4")
def test_start_reporting_is_answered_each_time(bench):
    """V5UA-08, V5UA-09: the status comes at once, for a link that is already reported too."""
    asp, (iid, _) = reported(bench)
    asp.send(START, iid=iid)
    asp.expect(STATUS, iid=iid, link_status=UP)


@clause("RFC 3807 4.4")
@pytest.mark.needs("line.cut")
def test_each_change_is_reported(bench):
    """V5UA-08: loss and return are reported, for that link alone."""
    asp, *_, (iid, cable) = reported(bench, 2)
    with cable.cut():
        assert asp.expect(STATUS, link_status=DOWN).iid == iid
    assert asp.expect(STATUS, link_status=UP).iid == iid
    assert not asp.poll(STATUS, link_status=DOWN, within=0)


@clause("RFC 3807 4.4")
@pytest.mark.needs("line.cut")
def test_reporting_outlasts_t_r(bench):
    """V5UA-08: only Stop Reporting ends it, so an ASP that was inactive for long still hears."""
    prefer(bench, t_r=bench.patience / 100)
    asp, (iid, cable) = reported(bench)
    asp.deactivate()
    asp.expect(Type.NOTIFY, status=Status.AS_INACTIVE, within=asp.settings.t_r + bench.patience)
    asp.activate()
    with cable.cut():
        asp.expect(STATUS, iid=iid, link_status=DOWN)


@clause("RFC 3807 4.4")
def test_stop_reporting_has_no_reply(bench):
    """V5UA-10: layer 2 goes down on the link, and no Link Status or Error answers."""
    asp, link = bench.asp(V5UA), bench.far_link(V5UA)
    asp.serve(link)
    asp.send(STOP, iid=v5_iid(link.link_id))
    asp.expect_none(ANYTHING - {Type.RELEASE_INDICATION})
    link.send(DATA)  # a gateway may drop layer 2 without DISC; the far end then finds out so
    bench.wait(lambda: not link.established, "layer 2 down")
    assert not asp.poll(Type.DATA_INDICATION, within=0)


@clause("RFC 3807 4.4")
@pytest.mark.needs("line.cut")
def test_no_status_after_stop_reporting(bench):
    """V5UA-10: a change is no longer reported."""
    asp, (iid, cable) = reported(bench)
    asp.send(STOP, iid=iid)
    asp.sync()
    with cable.cut():
        bench.sleep(bench.patience / 25)
        asp.expect_none(STATUS, iid=iid)


@clause("RFC 3807 4.4")
def test_stop_reporting_of_an_unreported_link(bench):
    """V5UA-11: it is ignored, and Start Reporting still works."""
    asp, (iid, _) = reported(bench)
    asp.send(STOP, iid=iid)
    asp.sync()
    asp.forget()
    asp.send(STOP, iid=iid)
    asp.expect_none(ANYTHING - {Type.RELEASE_INDICATION})
    asp.report(iid >> 5)


@clause("RFC 3807 5.1")
@pytest.mark.needs("line.cut")
def test_layer_1_failure_reaches_layer_2(bench):
    """V5UA-13: the link is reported, and its data link is released with no word from the MGC."""
    asp, link = bench.asp(V5UA), bench.far_link(V5UA)
    asp.serve(link)
    with link.cable.cut():
        asp.expect(STATUS, iid=v5_iid(link.link_id), link_status=DOWN)
        asp.expect(Type.RELEASE_INDICATION, link)


@clause("RFC 3807 4.5", ru="4.12")
@pytest.mark.needs("line.sa7")
def test_set_sa7(bench):
    """V5UA-14: the bit changes on that link alone, and each request is confirmed."""
    asp, *links = reported(bench, 2)
    ends = [cable.far for _, cable in links]
    for iid, _ in links:
        try:
            asp.send(Type.SA_BIT_SET_REQUEST, iid=iid, sa7=0)
            asp.expect(Type.SA_BIT_SET_CONFIRM, iid=iid)
            wanted = [int(other != iid) for other, _ in links]
            bench.wait(lambda: [end.received_sa7() for end in ends] == wanted, f"Sa7 {wanted}")  # noqa: B023
        finally:
            asp.send(Type.SA_BIT_SET_REQUEST, iid=iid, sa7=1)
        asp.expect(Type.SA_BIT_SET_CONFIRM, iid=iid)
        bench.wait(lambda: all(end.received_sa7() for end in ends), "Sa7 back at 1")


@clause("RFC 3807 4.5", level="should", ru="4.12")
@pytest.mark.needs("line.sa7")
def test_read_sa7(bench):
    """V5UA-15: Sa-Bit Status Indication gives the bit that the AN sends."""
    asp, (iid, cable) = reported(bench)
    for value in 0, 1:
        cable.far.set_sa7(value)
        end = bench.now + bench.patience
        while True:  # the bit takes some frames to arrive
            asp.send(Type.SA_BIT_STATUS_REQUEST, iid=iid)
            if asp.expect(Type.SA_BIT_STATUS_INDICATION, iid=iid).sa7 == value:
                break
            assert bench.now < end, f"the gateway never reads Sa7 as {value}"
            bench.sleep(bench.patience / 200)


@clause("RFC 3807 4.5", ru="4.12")
@pytest.mark.needs("line.sa7")
def test_unused_bit_value(bench):
    """V5UA-16: it is 0 in Set Confirm, and ignored in Status Request."""
    asp, (iid, _) = reported(bench)
    asp.send(Type.SA_BIT_SET_REQUEST, iid=iid, sa7=1)
    assert asp.expect(Type.SA_BIT_SET_CONFIRM).parameters[2] == (tags(asp)[2], b"\0\7\0\0")
    asp.send_raw(asp.encode(Type.SA_BIT_STATUS_REQUEST, iid=iid)[:-1] + b"\1", min(1, asp.streams - 1))
    asp.expect(Type.SA_BIT_STATUS_INDICATION, iid=iid)


def overload(bench):
    """The far end says RNR while the ASP sends half of what the gateway can queue."""
    prefer(bench, queue_limit=64, overload_repeat=bench.patience / 50)
    asp, link = bench.asp(V5UA), bench.far_link(V5UA)
    asp.serve(link)
    link.set_busy(True)
    for _ in range(asp.settings.queue_limit // 2):
        asp.send(Type.DATA_REQUEST, link, data=DATA)
    return asp, link


@clause("RFC 3807 4.6", level="should", ru="4.13")
def test_overload_is_indicated(bench):
    """V5UA-17: Error Indication names the C-channel that cannot keep up."""
    asp, link = overload(bench)
    heard = asp.expect(Type.ERROR_INDICATION, iid=link.iid, error_reason=ErrorReason.OVERLOAD)
    assert heard.parameters[1][1] in (b"\0\1\0\0", b"\0\0\0\0")
    assert heard.parameters[2][0] == tags(asp)[3]


@clause("RFC 3807 5.3")
def test_overload_is_repeated(bench):
    """V5UA-18: Error Indication comes again while the overload lasts."""
    asp, link = overload(bench)
    if not asp.poll(Type.ERROR_INDICATION, iid=link.iid):
        pytest.skip("the gateway did not count this as overload")
    asp.expect(Type.ERROR_INDICATION, iid=link.iid, within=asp.settings.overload_repeat + bench.patience)
