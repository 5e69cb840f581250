"""IUA and V5UA at an MGC: start-up, repeats, errors, recovery, link reporting and identification."""

import pytest

from ag.sigtran import ErrorCode, LinkStatus, Protocol, Status, TrafficMode, Type, v5_iid

clause = pytest.mark.clause
pytestmark = pytest.mark.needs("emulated.gateway")

LONGEST_T_ACK = 5.0  # RFC 4233 section 8
REQUESTS = {kind for kind in Type if kind.name.endswith(("_REQUEST", "_REPORTING"))}
START = Type.LINK_STATUS_START_REPORTING


@pytest.fixture(params=Protocol, ids=lambda protocol: protocol.name.lower())
def protocol(request):
    return request.param


def active(bench, protocol):
    sg = bench.sg(protocol)
    sg.await_active()
    sg.sync()
    return sg


def indicate(sg):
    """Some traffic, for the first channel."""
    sg.send(Type.ESTABLISH_INDICATION, iid=sg.channels[0], efa=8177)


def link_iids(bench):
    return [v5_iid(link.link_id) for link in bench.settings.v5[0].links]


@clause("RFC 4233 4.3.3.1", level="should")
def test_waits_for_asp_up_ack(bench, protocol):
    """ASP Up comes first, and nothing else until it is acknowledged."""
    sg = bench.sg(protocol, withhold=[Type.ASP_UP])
    up = sg.expect(Type.ASP_UP, within=3 * bench.patience)
    sg.expect_none(set(Type) - {Type.ASP_UP, Type.HEARTBEAT})
    sg.acknowledge(up)
    sg.expect(Type.ASP_ACTIVE)


@clause("RFC 4233 4.3.3.4")
def test_waits_for_asp_active_ack(bench, protocol):
    """No request comes before the Ack, even if traffic overtakes it."""
    sg = bench.sg(protocol, withhold=[Type.ASP_ACTIVE])
    sg.await_active()
    indicate(sg)
    sg.expect_none(REQUESTS)


@clause("RFC 4233 3.3.2.5")
def test_start_up_is_well_formed(bench, protocol):
    """Lengths and padding are right, and ASP Active begins with a Traffic Mode Type."""
    sg = active(bench, protocol)
    for heard in sg.heard:
        tags = [tag for tag, _ in heard.parameters]
        assert heard.message, f"malformed: {heard.octets.hex()}"
        if heard.type is Type.ASP_ACTIVE:
            assert tags[:1] == [0x0B]
            assert heard.traffic_mode in list(TrafficMode)


@clause("RFC 4233 4.3.3", level="should")
@pytest.mark.needs("sctp")
def test_management_on_stream_0(bench, protocol):
    """ASP Up and ASP Active come on stream 0."""
    sg = active(bench, protocol)
    assert {heard.stream for heard in sg.heard if heard.octets[2] in (0, 3, 4)} == {0}


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(Type.ASP_UP, marks=clause("RFC 4233 4.3.3.1", level="advice"), id="up"),
        pytest.param(Type.ASP_ACTIVE, marks=clause("RFC 4233 4.3.3.4", level="advice"), id="active"),
    ],
)
def test_repeats_after_t_ack(bench, kind):
    """A request with no Ack comes again, under each protocol that the bench has."""
    sides = filter(None, (bench.settings.iua, bench.settings.v5ua))
    for sg in [bench.sg(side.protocol, withhold=[kind]) for side in sides]:
        first = sg.expect(kind, within=3 * bench.patience)
        assert sg.expect(kind, within=LONGEST_T_ACK + bench.patience).time - first.time > 0.5, "too soon"


@clause("RFC 4233 4.3.3.7")
def test_heartbeat_is_echoed(bench, protocol):
    """The Ack has the same data."""
    sg = active(bench, protocol)
    sg.forget()
    for data in None, b"odd", bytes(range(200)):
        sg.send(Type.HEARTBEAT, heartbeat_data=data)
        assert sg.expect(Type.HEARTBEAT_ACK).heartbeat_data == data


@clause("RFC 4233 4.3.3.2", level="should")
def test_returns_after_unrequested_down_ack(bench, protocol):
    """IUA-41: it goes up and active again."""
    sg = active(bench, protocol)
    sg.send(Type.ASP_DOWN_ACK)
    sg.await_active()


@clause("RFC 4233 4.3.3.5", level="should")
def test_returns_after_unrequested_inactive_ack(bench, protocol):
    """IUA-41: it goes active again."""
    sg = active(bench, protocol)
    sg.send(Type.ASP_INACTIVE_ACK)
    sg.expect(Type.ASP_ACTIVE)


@clause("RFC 4233 4.3.3.6", level="advice")
def test_yields_and_takes_over_on_notify(bench, protocol):
    """Over-ridden, it does not fight back; once the AS is pending, it activates."""
    sg = active(bench, protocol)
    if len({heard.iids for heard in sg.heard if heard.type is Type.ASP_ACTIVE}) > 1:
        pytest.skip("the MGC is active in several ASes, and this case speaks for one")
    sg.send(Type.NOTIFY, status=Status.ALTERNATE_ASP_ACTIVE, asp_id=77)
    sg.expect_none([Type.ASP_ACTIVE, Type.ERROR])
    sg.send(Type.NOTIFY, status=Status.AS_PENDING)
    sg.expect(Type.ASP_ACTIVE)


@clause("RFC 4233 3.3.3.1")
def test_no_error_for_an_error(bench, protocol):
    """IUA-34: not even for one with no code."""
    sg = active(bench, protocol)
    sg.send(Type.ERROR, error_code=ErrorCode.PROTOCOL_ERROR)
    sg.send_raw(bytes.fromhex("01000000 00000008"))
    sg.expect_none(Type.ERROR)


@clause("RFC 4233 7.2.2")
def test_unsupported_type(bench, protocol):
    """IUA-35: it gets Unsupported Message Type."""
    sg = active(bench, protocol)
    sg.send_raw(bytes.fromhex("0100037f 00000008"))
    sg.expect(Type.ERROR, error_code=ErrorCode.UNSUPPORTED_MESSAGE_TYPE)


@clause("RFC 4233 3.3.3.1", level="should")
def test_other_errors(bench, protocol):
    """An unknown class, an unknown version and a request from the gateway each get their code."""
    sg = active(bench, protocol)
    sg.send_raw(bytes.fromhex("01007f01 00000008"))
    sg.expect(Type.ERROR, error_code=ErrorCode.UNSUPPORTED_MESSAGE_CLASS)
    sg.send_raw(bytes.fromhex("02000303 00000008"))
    sg.expect(Type.ERROR, error_code=ErrorCode.INVALID_VERSION)
    sg.send(Type.ESTABLISH_REQUEST, iid=sg.channels[0])
    sg.expect(Type.ERROR, error_code=ErrorCode.UNEXPECTED_MESSAGE)


@clause("RFC 4233 4.3.2", level="advice")
def test_recovers_a_lost_association(bench):
    """IUA-31: it begins again with ASP Up."""
    sg = active(bench, Protocol.IUA)
    sg.abort()
    sg.await_active()


@clause("RFC 3807 4.4", ru="4.11")
def test_starts_reporting_of_every_link(bench):
    """V5UA-12: with channel 0, no address, and the profile's class."""
    sg = active(bench, Protocol.V5UA)
    for iid in link_iids(bench):
        heard = sg.expect(START, iid=iid)
        assert heard.octets[2] == sg.settings.wire_profile.v5ptm_class
        assert heard.parameters[1][1] in (b"\0\1\0\0", b"\0\0\0\0")


@clause("RFC 3807 5.2")
def test_restarts_reporting_after_a_lost_association(bench):
    """V5UA-19: it reconnects, and asks for every link again."""
    sg = active(bench, Protocol.V5UA)
    for iid in link_iids(bench):
        sg.expect(START, iid=iid)
    sg.sync()
    sg.forget()
    sg.abort()
    sg.await_active()
    for iid in link_iids(bench):
        sg.expect(START, iid=iid)


@clause("RFC 3807 1.6.1", level="advice")
def test_establishes_once_links_are_operational(bench):
    """It asks for a V5 data link on a C-channel that the gateway has."""
    sg = active(bench, Protocol.V5UA)
    for iid in link_iids(bench):
        sg.expect(START, iid=iid)
        sg.send(Type.LINK_STATUS_INDICATION, iid=iid, link_status=LinkStatus.OPERATIONAL)
    request = sg.expect(Type.ESTABLISH_REQUEST)
    assert request.iid in sg.channels
    assert 8176 <= request.efa <= 8180


def link_control(bench, carried_by, function, within=None):
    """The next such Link Control message in a Data Request, or in a Data Indication."""
    while True:
        entry = bench.expect(rf"^LINK CONTROL link \d+: {function}", within)
        if entry.text.startswith(carried_by):
            return entry


def in_order(*entries):
    times = [entry.time for entry in entries]
    return times == sorted(times)


@clause("RFC 3807 6.1", level="should", ru="4.12")
@pytest.mark.needs("v5.secondary_link", "line.sa7", "emulated.an")
def test_identification_begun_by_the_an(bench):
    """The MGC sets Sa7 to 0 on that link, acknowledges once that is confirmed, and restores it."""
    bench.up(pri=False)
    link = bench.an.secondary
    iid = v5_iid(link.link_id)
    far = bench.secondary.far
    bench.wait(far.received_sa7, "the end of the start-up's identification")
    bench.call(bench.journal.skip_to_end)
    link.identify()
    assert in_order(
        bench.expect(Type.SA_BIT_SET_REQUEST, iid=iid, sa7=0),
        bench.expect(Type.SA_BIT_SET_CONFIRM, iid=iid),
        link_control(bench, "Data Request", "FE-IDAck"),
        link_control(bench, "Data Indication", "FE-IDRel"),
        bench.expect(Type.SA_BIT_SET_REQUEST, iid=iid, sa7=1),
    )
    assert link.identified


@clause("RFC 3807 6.1", level="should", ru="4.12")
@pytest.mark.needs("v5.secondary_link", "line.sa7", "emulated.an")
def test_identification_begun_by_the_mgc(bench):
    """At start-up, the MGC reads Sa7 of the link that the AN has marked, then releases it."""
    if not bench.settings.v5[0].peers.identify_links:
        pytest.skip("the MGC identifies no link at start-up")
    bench.ensure_gateway()
    bench.an  # noqa: B018
    if not bench.is_real("mgc"):
        bench.mgc  # noqa: B018
    assert in_order(
        link_control(bench, "Data Request", "FE-IDReq", within=3 * bench.patience),
        link_control(bench, "Data Indication", "FE-IDAck"),
        bench.expect(Type.SA_BIT_STATUS_REQUEST),
        bench.expect(Type.SA_BIT_STATUS_INDICATION, sa7=0),
        link_control(bench, "Data Request", "FE-IDRel"),
    )
