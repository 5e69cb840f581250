"""What IUA and V5UA share, at a gateway: message format, ASP and AS management, errors and traffic."""

import pytest

from ag.sigtran import ErrorCode, Protocol, Status, TrafficMode, Type

clause = pytest.mark.clause

# Opaque to a gateway. Their length needs padding.
FIRST, SECOND, THIRD = (bytes([8, 2, 0, n, 0x75]) for n in (1, 2, 3))


@pytest.fixture(params=Protocol, ids=lambda protocol: protocol.name.lower())
def protocol(request, bench):
    bench.need("pri" if request.param is Protocol.IUA else "v5")
    return request.param


@pytest.fixture
def prefer(bench, protocol):
    """Sets keys of our gateway. A real one stays as its file describes it."""
    return lambda **keys: bench.is_real("gateway") or bench.configure(**{protocol.name.lower(): keys})


def unknown_iid(asp):
    """Under V5UA, timeslot 16 of a link that is not there."""
    highest = max((iid for iid in asp.channels if isinstance(iid, int)), default=0)
    return (highest >> 5) + 1000 << 5 | 16


def pair(bench, protocol, mode, *links):
    """An active ASP and an inactive one."""
    active = bench.asp(protocol)
    if mode not in (None, active.mode):
        pytest.skip(f"the AS is not in {mode.name.lower()} mode")
    other = bench.asp(protocol)
    active.serve(*links)
    other.up()
    other.sync()
    other.forget()
    return active, other


@clause("RFC 4233 3.1.5")
def test_lengths_and_padding(bench, protocol):
    """IUA-01: lengths are right, padding is zero, and mandatory parameters come first."""
    asp, link = bench.asp(protocol), bench.far_link(protocol)
    asp.serve(link)
    link.send(FIRST)
    assert asp.expect(Type.DATA_INDICATION, link).parameters[2] == (0x0E, FIRST)
    asp.deactivate()
    asp.sync()
    first = {Type.NOTIFY: 0x0D, Type.ASP_ACTIVE_ACK: 0x0B}
    for heard in asp.heard:
        tags = [tag for tag, _ in heard.parameters]
        assert heard.message, f"malformed: {heard.octets.hex()}"
        assert heard.type not in first or tags[:1] == [first[heard.type]]


@clause("RFC 4233 3.1.5")
def test_padding_is_ignored(bench, protocol):
    """IUA-01: padding that is not zero does no harm."""
    asp = bench.asp(protocol)
    asp.send_raw(asp.encode(Type.ASP_UP, asp_id=asp.asp_id, info="bench")[:-3] + b"\xff\xff\xff")
    asp.expect(Type.ASP_UP_ACK)


@clause("RFC 4233 3.1.4", level="should")
def test_lenient_common_header(bench, protocol):
    """IUA-02: the length may leave out the last padding, and the reserved octet is ignored."""
    asp = bench.asp(protocol)
    up = asp.encode(Type.ASP_UP, asp_id=asp.asp_id, info="bench")
    asp.send_raw(up[:4] + (len(up) - 3).to_bytes(4) + up[8:])
    asp.expect(Type.ASP_UP_ACK)
    asp.send_raw(b"\x01\xff" + up[2:])
    asp.expect(Type.ASP_UP_ACK)


@clause("RFC 4233 4.3.3", level="should")
@pytest.mark.needs("sctp")
def test_management_on_stream_0(bench, protocol):
    """IUA-06: Acks and Notify come on stream 0."""
    asp = bench.asp(protocol)
    asp.serve()
    asp.deactivate()
    asp.down()
    assert {heard.stream for heard in asp.heard if heard.octets[2] in (0, 3, 4)} == {0}


@clause("RFC 4233 4.3.1.1", level="should")
def test_traffic_only_to_the_active_asp(bench, protocol):
    """IUA-08: an inactive ASP gets no traffic, and one that is down gets nothing."""
    link = bench.far_link(protocol)
    active, other = pair(bench, protocol, None, link)
    link.send(FIRST)
    active.expect(Type.DATA_INDICATION, link, data=FIRST)
    other.expect_none(Type.DATA_INDICATION)
    other.down()
    other.forget()
    active.deactivate()
    other.expect_none(set(Type) - {Type.HEARTBEAT})


@clause("RFC 4233 4.3.3.1")
def test_asp_up(bench, protocol):
    """IUA-09, IUA-10: ASP Up is acknowledged, from an inactive ASP too."""
    asp = bench.asp(protocol)
    asp.up()
    asp.up()


@clause("RFC 4233 4.3.3.1", level="should")
def test_repeated_asp_up_changes_nothing(bench, protocol):
    """IUA-10: nothing follows the second ASP Up Ack."""
    asp = bench.asp(protocol)
    asp.outwait_recovery()
    asp.up()
    asp.sync()
    asp.forget()
    asp.up()
    asp.expect_none([Type.ERROR, Type.NOTIFY])


@clause("RFC 4233 4.3.3.1", level="should")
def test_asp_up_while_active(bench, protocol):
    """IUA-11: it gets the Ack and Unexpected Message, and the ASP becomes inactive."""
    asp = bench.asp(protocol)
    asp.serve()
    asp.up()
    asp.expect(Type.ERROR, error_code=ErrorCode.UNEXPECTED_MESSAGE)
    asp.expect(Type.NOTIFY, status=Status.AS_PENDING)


@clause("RFC 4233 3.3.3.1", level="should")
def test_asp_identifier_is_checked(bench, protocol, prefer):
    """IUA-12: a gateway that needs an ASP Identifier refuses a missing one and a duplicate."""
    prefer(require_asp_id=True)
    first, second = bench.asp(protocol), bench.asp(protocol)
    if not first.settings.require_asp_id:
        pytest.skip("the gateway needs no ASP Identifier")
    first.send(Type.ASP_UP)
    first.expect(Type.ERROR, error_code=ErrorCode.ASP_IDENTIFIER_REQUIRED)
    first.up()
    second.send(Type.ASP_UP, asp_id=first.asp_id)
    second.expect(Type.ERROR, error_code=ErrorCode.INVALID_ASP_IDENTIFIER)
    second.expect_none(Type.ASP_UP_ACK)


@clause("RFC 4233 4.3.3.1", level="should")
@pytest.mark.needs("emulated.gateway")
def test_locked_out_asp_is_refused(bench, protocol):
    """IUA-12: ASP Up gets Refused - Management Blocking, and no Ack."""
    asp = bench.asp(protocol)
    bench.gateway.backhauls[protocol].block(asp.asp_id)
    asp.send(Type.ASP_UP, asp_id=asp.asp_id)
    asp.expect(Type.ERROR, error_code=ErrorCode.REFUSED_MANAGEMENT_BLOCKING)
    asp.expect_none(Type.ASP_UP_ACK)


@clause("RFC 4233 4.3.3.1", level="advice")
def test_asp_active_before_asp_up(bench, protocol):
    """IUA-13: it activates nothing, and ASP Up still works."""
    asp = bench.asp(protocol)
    asp.send(Type.ASP_ACTIVE, traffic_mode=asp.mode)
    asp.up()
    asp.expect_none(Type.ASP_ACTIVE_ACK)


@clause("RFC 4233 4.3.3.3", level="should")
def test_unsupported_version(bench, protocol):
    """IUA-14: Invalid Version comes in a header of version 1."""
    asp = bench.asp(protocol)
    asp.send_raw(b"\x02" + asp.encode(Type.ASP_UP, asp_id=asp.asp_id)[1:])
    assert asp.expect(Type.ERROR, error_code=ErrorCode.INVALID_VERSION).octets[0] == 1


@clause("RFC 4233 4.3.3.2")
def test_asp_down_in_every_state(bench, protocol):
    """IUA-15: ASP Down is acknowledged while down, inactive and active."""
    asp = bench.asp(protocol)
    asp.down()
    asp.up()
    asp.down()
    asp.serve()
    asp.down()


@clause("RFC 4233 4.3.3.4")
def test_asp_active_twice(bench, protocol):
    """IUA-16, IUA-17: ASP Active is acknowledged, from an active ASP too."""
    asp = bench.asp(protocol)
    asp.serve()
    asp.activate()


@clause("RFC 4233 3.3.2.5", level="should")
def test_one_identifier_activates_its_whole_as(bench, protocol):
    """IUA-18: traffic flows on a channel of the AS that ASP Active did not name."""
    asp = bench.asp(protocol)
    if len(asp.channels) < 2 or asp.settings.servers:
        pytest.skip("needs one AS with two channels")
    asp.up()
    asp.send(Type.ASP_ACTIVE, traffic_mode=asp.mode, iids=(asp.channels[0],))
    asp.expect(Type.ASP_ACTIVE_ACK)
    asp.establish(bench.far_link(protocol, asp.channels[1]))


@clause("RFC 4233 5.1.5", level="should")
def test_good_and_bad_identifiers(bench, protocol):
    """IUA-19: the good one is acknowledged, and the bad one gets an Error."""
    asp = bench.asp(protocol)
    bad = "no such" if isinstance(asp.iid, str) else unknown_iid(asp)
    asp.up()
    asp.send(Type.ASP_ACTIVE, traffic_mode=asp.mode, iids=(asp.iid, bad))
    assert bad not in asp.expect(Type.ASP_ACTIVE_ACK).iids
    asp.expect(Type.ERROR, error_code=ErrorCode.INVALID_INTERFACE_IDENTIFIER)


@clause("RFC 4233 4.3.3.4", level="should")
def test_wrong_traffic_mode(bench, protocol):
    """IUA-20: a mode other than the one in use is refused."""
    active, other = pair(bench, protocol, None)
    (wrong,) = set(TrafficMode) - {active.mode}
    other.send(Type.ASP_ACTIVE, traffic_mode=wrong, iids=(other.iid,))
    other.expect(Type.ERROR, error_code=ErrorCode.UNSUPPORTED_TRAFFIC_HANDLING_MODE)
    assert not other.poll(Type.ASP_ACTIVE_ACK, within=0)


@clause("RFC 4233 4.3.3.4", level="should")
def test_override(bench, protocol):
    """IUA-21: the newcomer takes the traffic, and the old ASP hears who it is."""
    link = bench.far_link(protocol)
    old, new = pair(bench, protocol, TrafficMode.OVERRIDE, link)
    new.activate()
    assert old.expect(Type.NOTIFY, status=Status.ALTERNATE_ASP_ACTIVE).asp_id == new.asp_id
    link.send(FIRST)
    new.expect(Type.DATA_INDICATION, link, data=FIRST)
    old.expect_none(Type.DATA_INDICATION)


@clause("RFC 4233 4.3.3.4", level="should")
def test_load_share(bench, protocol, prefer):
    """IUA-22, IUA-24: a newcomer displaces nobody, and has all the traffic once the other withdraws."""
    key = bench.settings.isdn[0].interface_id if protocol is Protocol.IUA else bench.settings.v5[0].name
    prefer(**{"as": [{"name": "shared", "interfaces": [key], "mode": "loadshare"}]})
    link = bench.far_link(protocol)
    first, second = pair(bench, protocol, TrafficMode.LOADSHARE, link)
    second.activate()
    first.expect_none(Type.NOTIFY, status=Status.ALTERNATE_ASP_ACTIVE)
    first.send(Type.DATA_REQUEST, link, data=FIRST)
    second.send(Type.DATA_REQUEST, link, data=SECOND)
    bench.wait(lambda: sorted(link.received) == [FIRST, SECOND], "a message from each ASP on the line")
    first.deactivate()
    link.send(THIRD)
    second.expect(Type.DATA_INDICATION, link, data=THIRD)
    assert not second.poll(Type.NOTIFY, status=Status.AS_PENDING, within=0)


@clause("RFC 4233 4.3.3.4", level="should")
def test_traffic_from_an_inactive_asp(bench, protocol):
    """IUA-23: it is discarded."""
    link = bench.far_link(protocol)
    active, inactive = pair(bench, protocol, None, link)
    inactive.send(Type.DATA_REQUEST, link, data=FIRST)
    inactive.sync()
    active.send(Type.DATA_REQUEST, link, data=SECOND)
    bench.wait(lambda: SECOND in link.received, "the active ASP's message on the line")
    assert link.received == [SECOND]


@clause("RFC 4233 4.3.3.5", level="should")
def test_asp_inactive_twice(bench, protocol):
    """IUA-24: ASP Inactive is acknowledged, from an inactive ASP too."""
    asp = bench.asp(protocol)
    asp.serve()
    asp.deactivate()
    asp.deactivate()


@clause("RFC 4233 4.3.3.5")
def test_as_pending_goes_to_every_inactive_asp(bench, protocol):
    """IUA-25: the one that has just withdrawn is among them."""
    active, standby = pair(bench, protocol, None)
    active.deactivate()
    for asp in active, standby:
        asp.expect(Type.NOTIFY, status=Status.AS_PENDING)


@clause("RFC 4233 4.3.3.5", level="should")
def test_queue_during_t_r(bench, protocol, prefer):
    """IUA-26: an ASP that activates within T(r) gets what came meanwhile, in order."""
    prefer(t_r=bench.patience)
    asp, link = bench.asp(protocol), bench.far_link(protocol)
    asp.serve(link)
    asp.deactivate()
    link.send(FIRST)
    link.send(SECOND)
    asp.expect_none(Type.DATA_INDICATION)
    asp.activate()
    assert [asp.expect(Type.DATA_INDICATION, link).data for _ in range(2)] == [FIRST, SECOND]


@clause("RFC 4233 4.3.1.2", level="should")
def test_t_r_runs_out(bench, protocol, prefer):
    """IUA-26: the AS becomes inactive no sooner than T(r), and the queue is discarded."""
    prefer(t_r=bench.patience / 20)
    asp, link = bench.asp(protocol), bench.far_link(protocol)
    asp.serve(link)
    began, t_r = bench.now, asp.settings.t_r
    asp.deactivate()
    link.send(FIRST)
    assert asp.expect(Type.NOTIFY, status=Status.AS_INACTIVE, within=t_r + bench.patience).time >= (
        began + 0.9 * t_r
    )
    asp.expect_none(Type.DATA_INDICATION)
    asp.activate()
    asp.expect_none(Type.DATA_INDICATION, data=FIRST)


@clause("RFC 4233 4.3.3.6")
def test_notify_of_each_as_state(bench, protocol):
    """IUA-27: inactive, active and pending are each notified."""
    asp = bench.asp(protocol)
    asp.outwait_recovery()
    asp.up()
    asp.expect(Type.NOTIFY, status=Status.AS_INACTIVE)
    asp.activate()
    asp.expect(Type.NOTIFY, status=Status.AS_ACTIVE)
    asp.deactivate()
    asp.expect(Type.NOTIFY, status=Status.AS_PENDING)


@clause("RFC 4233 4.3.3.6")
def test_notify_follows_the_ack(bench, protocol):
    """IUA-28: each Notify comes after the Ack of the request that caused it."""
    asp = bench.asp(protocol)
    asp.up()
    for request, status in (asp.activate, Status.AS_ACTIVE), (asp.deactivate, Status.AS_PENDING):
        asp.sync()
        asp.forget()
        ack = request()
        assert asp.expect(Type.NOTIFY, status=status).number > ack.number, "Notify came before the Ack"


@clause("RFC 4233 4.3.3.6")
def test_lost_association_is_notified(bench, protocol):
    """IUA-27, IUA-31: the standby hears that the AS is pending, and which ASP failed."""
    active, standby = pair(bench, protocol, None)
    active.abort()
    standby.expect(Type.NOTIFY, status=Status.AS_PENDING, within=3 * bench.patience)
    bench.wait(
        lambda: any(heard.type is Type.NOTIFY and heard.asp_id == active.asp_id for heard in standby.heard),
        "a Notify with the failed ASP's identifier",
    )
    standby.activate()


@clause("RFC 4233 4.3.3.7")
def test_heartbeat_is_echoed(bench, protocol):
    """IUA-29: the Ack has the same data, or none, while inactive and while active."""
    asp = bench.asp(protocol)
    for step in asp.up, asp.activate:
        step()
        for data in None, b"odd", bytes(range(200)):
            asp.send(Type.HEARTBEAT, heartbeat_data=data)
            assert asp.expect(Type.HEARTBEAT_ACK).heartbeat_data == data


@clause("RFC 4233 4.3.3.7", level="should")
def test_heartbeats_stop_after_silence(bench, protocol, prefer):
    """IUA-30: a gateway that sends Heartbeat gives up on an ASP that is silent for twice T(beat)."""
    prefer(t_beat=bench.patience / 20)
    asp = bench.asp(protocol)
    t_beat = asp.settings.heartbeat_period or pytest.skip("the gateway sends no Heartbeat")
    asp.withheld.add(Type.HEARTBEAT)
    asp.up()
    asp.expect(Type.HEARTBEAT, within=t_beat + bench.patience)
    bench.wait(
        lambda: not asp.connected or bench.now > asp.heard[-1].time + 3 * t_beat,
        "the end of the Heartbeats",
        6 * t_beat + bench.patience,
    )


@clause("RFC 4233 3.3.3.1")
def test_no_error_for_an_error(bench, protocol):
    """IUA-34: not even for one with an unknown code, or with none."""
    asp = bench.asp(protocol)
    asp.serve()
    asp.send(Type.ERROR, error_code=ErrorCode.PROTOCOL_ERROR)
    asp.send(Type.ERROR, error_code=0x7F)
    asp.send_raw(bytes.fromhex("01000000 00000008"))
    asp.expect_none(Type.ERROR)


@clause("RFC 4233 7.2.2")
def test_unsupported_type(bench, protocol):
    """IUA-35: it gets Unsupported Message Type."""
    asp = bench.asp(protocol)
    asp.serve()
    asp.send_raw(bytes.fromhex("0100037f 00000008"))
    asp.expect(Type.ERROR, error_code=ErrorCode.UNSUPPORTED_MESSAGE_TYPE)


@clause("RFC 4233 3.3.3.1", level="should")
def test_unsupported_class(bench, protocol):
    """IUA-34, IUA-35: it gets Unsupported Message Class, and any diagnostic quotes it."""
    asp, octets = bench.asp(protocol), bytes.fromhex("01007f01 00000008")
    asp.serve()
    asp.send_raw(octets)
    error = asp.expect(Type.ERROR, error_code=ErrorCode.UNSUPPORTED_MESSAGE_CLASS)
    assert error.diagnostic is None or octets in error.diagnostic


@clause("RFC 4233 3.3.3.1")
def test_unknown_identifier_is_quoted(bench, protocol):
    """IUA-35: the diagnostic of Invalid Interface Identifier shows the identifier."""
    asp = bench.asp(protocol)
    asp.serve()
    asp.send(Type.ESTABLISH_REQUEST, iid=unknown_iid(asp))
    error = asp.expect(Type.ERROR, error_code=ErrorCode.INVALID_INTERFACE_IDENTIFIER)
    assert unknown_iid(asp).to_bytes(4) in (error.diagnostic or b"")


@clause("RFC 4233 3.3.3.1", level="should")
def test_malformed_parameter(bench, protocol):
    """A parameter longer than its message gets Protocol Error, and the association lives on."""
    asp = bench.asp(protocol)
    asp.serve()
    asp.send_raw(bytes.fromhex("01000401 00000010 000b0040 00000001"))
    asp.expect(Type.ERROR, error_code=ErrorCode.PROTOCOL_ERROR)
    asp.activate()


@clause("RFC 4233 3.3.1.3", level="should")
def test_data_both_ways(bench, protocol):
    """IUA-36, V5UA-05: Data maps to I frames, unchanged and in order."""
    asp, link = bench.asp(protocol), bench.far_link(protocol)
    asp.serve(link)
    messages = [FIRST + bytes(range(size)) for size in (0, 1, 2, 3, 255)]
    for data in messages:
        asp.send(Type.DATA_REQUEST, link, data=data)
        link.send(data)
    assert [asp.expect(Type.DATA_INDICATION, link).data for _ in messages] == messages
    bench.wait(lambda: link.received == messages, "the same messages on the line")


@clause("RFC 4233 3.3.1.2", level="should")
def test_far_end_releases_and_establishes(bench, protocol):
    """IUA-36, V5UA-05: DISC gives Release Indication, and SABME Establish Indication."""
    asp, link = bench.asp(protocol), bench.far_link(protocol)
    asp.serve(link)
    link.release()
    asp.expect(Type.RELEASE_INDICATION, link)
    bench.wait(lambda: not link.established, "the data link released")
    assert link.establish()
    asp.expect(Type.ESTABLISH_INDICATION, link)
