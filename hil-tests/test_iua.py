"""IUA at a gateway: identifiers, streams, data links and TEIs."""

import pytest

from ag.sigtran import ErrorCode, Protocol, ReleaseReason, Status, TeiStatus, Type

clause = pytest.mark.clause
pytestmark = pytest.mark.needs("pri")

IUA = Protocol.IUA
DATA = bytes.fromhex("0802000175")


def two_links(bench, asp):
    if any(len({*asp.channels[:2]} & {*server.interfaces}) == 1 for server in asp.settings.servers):
        pytest.skip("the first two accesses are in different ASes")
    return [bench.far_link(IUA, iid) for iid in asp.channels[:2]]


@clause("RFC 4233 3.2")
def test_message_header(bench):
    """IUA-03: traffic starts with the interface identifier and the DLCI."""
    asp, link = bench.asp(IUA), bench.far_link(IUA)
    asp.serve(link)
    link.send(DATA)
    heard = asp.expect(Type.DATA_INDICATION, link)
    iid = (1, link.iid.to_bytes(4)) if isinstance(link.iid, int) else (3, link.iid.encode())
    dlci = bytes([link.address.sapi << 2, link.address.tei << 1 | 1, 0, 0])
    assert heard.parameters[:2] == [iid, (5, dlci)]


@clause("RFC 4233 3.3.3.1", level="should")
def test_unknown_text_identifier(bench):
    """IUA-03: it is refused, as an unsupported type or as an invalid identifier."""
    asp = bench.asp(IUA)
    asp.serve()
    asp.send(Type.ESTABLISH_REQUEST, iid="no such access")
    assert asp.expect(Type.ERROR).error_code in (
        ErrorCode.UNSUPPORTED_INTERFACE_IDENTIFIER_TYPE,
        ErrorCode.INVALID_INTERFACE_IDENTIFIER,
    )


@clause("RFC 4233 1.5.1")
@pytest.mark.needs("pri.second")
def test_identifier_names_the_d_channel(bench):
    """IUA-04: each message goes to its own line, and comes from it."""
    asp = bench.asp(IUA)
    links = two_links(bench, asp)
    asp.serve(*links)
    for number, link in enumerate(links):
        data = DATA + bytes([number])
        asp.send(Type.DATA_REQUEST, link, data=data)
        bench.wait(lambda: link.received, f"a message for {link}")  # noqa: B023
        assert link.received == [data]
        link.send(data)
        assert asp.expect(Type.DATA_INDICATION, data=data).iid == link.iid


@clause("RFC 4233 1.5.1")
@pytest.mark.needs("pri.second")
def test_each_as_has_its_own_asp(bench):
    """IUA-04: with two ASes, traffic goes to the ASP that is active for its access."""
    iids = [access.interface_id for access in bench.settings.isdn[:2]]
    bench.configure(iua={"as": [{"name": f"as{n}", "interfaces": [iid]} for n, iid in enumerate(iids)]})
    first, second = bench.asp(IUA), bench.asp(IUA)
    links = [bench.far_link(IUA, iid) for iid in iids]
    first.serve(links[0])
    second.up()
    second.send(Type.ASP_ACTIVE, traffic_mode=second.mode, iids=(iids[1],))
    second.expect(Type.ASP_ACTIVE_ACK)
    second.establish(links[1])
    for asp, link in zip((first, second), links, strict=True):
        link.send(DATA)
        assert asp.expect(Type.DATA_INDICATION).iid == link.iid
    assert not first.poll(Type.NOTIFY, status=Status.ALTERNATE_ASP_ACTIVE, within=0)


@clause("RFC 4233 1.5.3", level="should")
@pytest.mark.needs("pri.second", "sctp")
def test_stream_per_d_channel(bench):
    """IUA-07: two D-channels use two streams, and neither is stream 0."""
    asp = bench.asp(IUA)
    asp.serve()
    streams = [asp.establish(link).stream for link in two_links(bench, asp)]
    assert len({0, *streams}) == 3


@clause("RFC 4233 1.5.3", level="should")
@pytest.mark.needs("sctp")
def test_any_traffic_stream_is_accepted(bench):
    """IUA-07: the identifier names the D-channel, whichever stream the ASP picks."""
    asp, link = bench.asp(IUA), bench.far_link(IUA)
    asp.serve(link)
    asp.send_raw(asp.encode(Type.DATA_REQUEST, link, data=DATA), stream=asp.streams - 1)
    bench.wait(lambda: link.received == [DATA], "the message on the line")


@clause("RFC 4233 3.3.1.4", level="should")
def test_unit_data_both_ways(bench):
    """IUA-36: Unit Data maps to UI frames."""
    asp, link = bench.asp(IUA), bench.far_link(IUA)
    asp.serve(link)
    asp.send(Type.UNIT_DATA_REQUEST, link, data=DATA)
    bench.wait(lambda: link.received_units == [DATA], "a UI frame")
    link.send_unit(DATA)
    asp.expect(Type.UNIT_DATA_INDICATION, link, data=DATA)


@clause("RFC 4233 5.3", level="should")
@pytest.mark.needs("line.cut")
def test_layer_1_down(bench):
    """IUA-36: the data link is released for a physical reason, and Establish Request is refused so."""
    asp, link = bench.asp(IUA), bench.far_link(IUA)
    asp.serve(link)
    with link.cable.cut():
        asp.expect(Type.RELEASE_INDICATION, link, release_reason=ReleaseReason.PHYS)
        asp.send(Type.ESTABLISH_REQUEST, link)
        asp.expect(Type.RELEASE_INDICATION, link, release_reason=ReleaseReason.PHYS)
    asp.establish(link)


@clause("RFC 4233 3.3.1.2", level="should")
def test_release_request(bench):
    """IUA-37: the data link goes down and Release Confirm comes, for a repeat too."""
    asp, link = bench.asp(IUA), bench.far_link(IUA)
    asp.serve(link)
    for _ in range(2):
        asp.send(Type.RELEASE_REQUEST, link, release_reason=ReleaseReason.MGMT)
        asp.expect(Type.RELEASE_CONFIRM, link)
        assert not link.established


@clause("RFC 4233 3.3.1.2", level="should")
def test_release_dm_bars_the_far_end(bench):
    """IUA-37: after RELEASE_DM, the far end cannot establish."""
    asp, link = bench.asp(IUA), bench.far_link(IUA)
    asp.serve(link)
    asp.send(Type.RELEASE_REQUEST, link, release_reason=ReleaseReason.DM)
    asp.expect(Type.RELEASE_CONFIRM, link)
    accepted = link.establish()
    asp.establish(link)  # lifts the bar
    assert not accepted


@clause("RFC 4233 3.3.3.3", level="should", ru="3.10")
def test_tei_status(bench):
    """IUA-38: a TEI in use is assigned, and another is not."""
    asp, link = bench.asp(IUA), bench.far_link(IUA)
    asp.serve(link)
    asp.send(Type.TEI_STATUS_REQUEST, link)
    asp.expect(Type.TEI_STATUS_CONFIRM, link, tei_status=TeiStatus.ASSIGNED)
    free = max(set(range(64)) - set(bench.settings.isdn[0].tei))
    asp.send(Type.TEI_STATUS_REQUEST, link, tei=free)
    answer = asp.expect([Type.TEI_STATUS_CONFIRM, Type.ERROR])
    assert answer.tei_status is TeiStatus.UNASSIGNED or answer.error_code == ErrorCode.UNASSIGNED_TEI


@clause("RFC 4233 3.3.3.4", ru="3.10")
def test_tei_query(bench):
    """IUA-39: TEI Query, in the profile's numbering, reports the TEI in use whatever its own DLCI."""
    asp, link = bench.asp(IUA), bench.far_link(IUA)
    asp.serve(link)
    asp.send(Type.TEI_QUERY_REQUEST, iid=link.iid, sapi=33, tei=99)
    answers = [Type.TEI_STATUS_INDICATION, Type.TEI_STATUS_CONFIRM]  # ru-2009 gives them one number
    heard = asp.expect(answers, iid=link.iid, tei=link.address.tei, tei_status=TeiStatus.ASSIGNED)
    assert heard.octets[3] == 4


@clause("RFC 4233 3.3.3.1", level="should")
def test_unrecognized_sapi(bench):
    """A SAPI that the access lacks gets Unrecognized SAPI."""
    asp, link = bench.asp(IUA), bench.far_link(IUA)
    asp.serve(link)
    asp.send(Type.ESTABLISH_REQUEST, link, sapi=max(set(range(62)) - set(bench.settings.isdn[0].sapi)))
    asp.expect(Type.ERROR, error_code=ErrorCode.UNRECOGNIZED_SAPI)
