"""ASP and AS state in the gateway role (RFC 4233 4.3)."""

import pytest

from ag.sigtran import AsState, ErrorCode, Message, ReleaseReason, Status, TrafficMode, Type
from tests.gateway.rig import D, Rig, codes, iua_file, notify, numbered, types

OVERRIDE, LOADSHARE = TrafficMode
SHARED = '[[iua.as]]\nname = "all"\ninterfaces = [1, 2]\nmode = "loadshare"\n'
TWO = (
    '[[iua.as]]\nname = "one"\ninterfaces = [1]\nasp_ids = [1, 3]\n'
    '[[iua.as]]\nname = "two"\ninterfaces = [2]\nasp_ids = [2, 3]\n'
)


@pytest.fixture
def rig():
    return Rig(iua_file())


def test_iua_09_16_28_normal_start(rig):
    asp = rig.connect()
    assert asp.ask(Type.ASP_UP, asp_id=7) == [Message(Type.ASP_UP_ACK), notify(Status.AS_INACTIVE)]
    assert asp.ask(Type.ASP_ACTIVE, traffic_mode=OVERRIDE) == [
        Message(Type.ASP_ACTIVE_ACK, traffic_mode=OVERRIDE),
        notify(Status.AS_ACTIVE),
    ]


def test_iua_10_asp_up_while_inactive_is_only_acknowledged(rig):
    assert rig.inactive().ask(Type.ASP_UP) == [Message(Type.ASP_UP_ACK)]


def test_iua_11_asp_up_while_active(rig):
    answer = rig.active().ask(Type.ASP_UP)
    assert codes(answer) == [Type.ASP_UP_ACK, ErrorCode.UNEXPECTED_MESSAGE, Type.NOTIFY]
    assert answer[2] == notify(Status.AS_PENDING)


def test_iua_12_41_a_blocked_asp_is_pushed_out_and_kept_out(rig):
    asp = rig.active(7)
    rig.backhaul.block(7)
    assert types(asp.take()) == [Type.ASP_DOWN_ACK]
    assert codes(asp.ask(Type.ASP_UP, asp_id=7)) == [ErrorCode.REFUSED_MANAGEMENT_BLOCKING]
    rig.backhaul.unblock(7)
    assert asp.ask(Type.ASP_UP, asp_id=7) == [Message(Type.ASP_UP_ACK), notify(Status.AS_PENDING)]


@pytest.mark.parametrize("setting", ["require_asp_id = true", TWO])
def test_iua_12_a_required_asp_identifier(setting):
    assert codes(Rig(iua_file(setting)).connect().ask(Type.ASP_UP)) == [ErrorCode.ASP_IDENTIFIER_REQUIRED]


def test_iua_12_a_duplicate_or_unlisted_asp_identifier():
    rig = Rig(iua_file(TWO))
    first = rig.inactive(1)
    for asp_id in (1, 9):
        assert codes(rig.connect().ask(Type.ASP_UP, asp_id=asp_id)) == [ErrorCode.INVALID_ASP_IDENTIFIER]
    first.die()
    assert rig.connect().ask(Type.ASP_UP, asp_id=1)[0].type is Type.ASP_UP_ACK


def test_iua_08_13_a_down_asp_is_ignored_and_hears_nothing(rig):
    down = rig.connect()
    assert down.ask(Type.ASP_ACTIVE, traffic_mode=OVERRIDE) == down.ask(Type.ESTABLISH_REQUEST, 1) == []
    rig.active()
    rig.pbx().send(D, b"hello")
    assert down.take() == []
    assert rig.backhaul.refused == {"asp_not_active": 2}


def test_iua_14_unsupported_version(rig, caplog):
    asp = rig.connect()
    assert codes(asp.ask_raw("02000301 00000008")) == [ErrorCode.INVALID_VERSION]
    assert asp.raw[0][0] == 1
    assert "version 2" in caplog.text


@pytest.mark.parametrize("state", ["connect", "inactive", "active"])
def test_iua_15_asp_down_is_acknowledged_in_any_state(rig, state):
    asp = getattr(rig, state)()
    assert asp.ask(Type.ASP_DOWN) == [Message(Type.ASP_DOWN_ACK)]
    assert asp.ask(Type.ASP_ACTIVE, traffic_mode=OVERRIDE) == []


def test_iua_17_asp_active_again(rig):
    assert types(rig.active().ask(Type.ASP_ACTIVE, traffic_mode=OVERRIDE)) == [Type.ASP_ACTIVE_ACK]


def test_iua_18_one_identifier_activates_the_whole_as(rig):
    asp = rig.active(iids=(1,))
    rig.pbx("pri2").send(D, b"two")
    assert asp.data() == [b"two"]


def test_iua_04_18_several_ases_each_route_to_their_own_asp():
    rig = Rig(iua_file(TWO))
    one, both = rig.active(1), rig.inactive(3)
    assert both.ask(Type.ASP_ACTIVE, traffic_mode=OVERRIDE, iids=(2,)) == [
        Message(Type.ASP_ACTIVE_ACK, traffic_mode=OVERRIDE, iids=(2,)),
        notify(Status.AS_ACTIVE, iids=(2,)),
    ]
    first, second = rig.pbx("pri1"), rig.pbx("pri2")
    first.send(D, b"1")
    second.send(D, b"2")
    assert (one.data(), both.data()) == ([b"1"], [b"2"])
    assert codes(one.ask(Type.ESTABLISH_REQUEST, 2)) == [ErrorCode.INVALID_INTERFACE_IDENTIFIER]
    assert both.ask(Type.DATA_REQUEST, 1, data=b"not active there") == []
    both.ask(Type.ASP_ACTIVE, traffic_mode=OVERRIDE)
    first.send(D, b"3")
    assert (one.data(), both.data(), first.data()) == ([], [b"3"], [])


def test_iua_19_good_identifiers_are_acknowledged_and_each_bad_one_refused(rig):
    asp = rig.inactive()
    ack, _, *errors = asp.ask(Type.ASP_ACTIVE, traffic_mode=OVERRIDE, iids=(9, range(1, 5)))
    assert ack.iids == (1, 2)
    assert set(codes(errors)) == {ErrorCode.INVALID_INTERFACE_IDENTIFIER}
    assert sorted(asp.codec.decode(error.diagnostic).iids for error in errors) == [(3,), (4,), (9,)]


def test_iua_19_thousands_of_whole_ranges_get_sixteen_errors(rig):
    answer = rig.inactive().ask(Type.ASP_ACTIVE, traffic_mode=OVERRIDE, iids=(range(2**32),) * 8000)
    assert answer[0].iids == (1, 2)
    assert types(answer) == [Type.ASP_ACTIVE_ACK, Type.NOTIFY] + [Type.ERROR] * 16


def test_iua_19_only_bad_identifiers_activate_nothing(rig):
    answer = rig.inactive().ask(Type.ASP_ACTIVE, traffic_mode=OVERRIDE, iids=(9,))
    assert codes(answer) == [ErrorCode.INVALID_INTERFACE_IDENTIFIER]


@pytest.mark.parametrize("mode", [LOADSHARE, 0, 3])
def test_iua_20_another_traffic_mode(rig, mode):
    answer = rig.inactive().ask(Type.ASP_ACTIVE, traffic_mode=mode)
    assert codes(answer) == [ErrorCode.UNSUPPORTED_TRAFFIC_HANDLING_MODE]


def test_asp_active_as_yate_sends_it_on_stream_1_without_a_mode(rig):
    asp = rig.inactive()
    assert asp.ask(Type.ASP_ACTIVE, stream=1)[0] == Message(Type.ASP_ACTIVE_ACK, traffic_mode=OVERRIDE)


def test_iua_06_strict_streams():
    asp = Rig(iua_file("strict_streams = true")).inactive()
    assert codes(asp.ask(Type.ASP_ACTIVE, stream=1)) == [ErrorCode.INVALID_STREAM_IDENTIFIER]


def test_iua_21_override(rig):
    old, new = rig.active(1), rig.inactive(2)
    assert types(new.ask(Type.ASP_ACTIVE, traffic_mode=OVERRIDE)) == [Type.ASP_ACTIVE_ACK]
    rig.pbx().send(D, b"x")
    assert old.take() == [notify(Status.ALTERNATE_ASP_ACTIVE, 2)]
    assert new.data() == [b"x"]


def test_iua_22_24_load_share_pins_each_interface_and_moves_only_a_leavers():
    rig = Rig(iua_file(SHARED + "min_active = 2"))
    a, b, spare = rig.active(1, LOADSHARE), rig.active(2, LOADSHARE), rig.inactive(3)
    ends = rig.pbx("pri1"), rig.pbx("pri2")
    for _ in range(3):
        ends[0].send(D, b"1")
        ends[1].send(D, b"2")
    assert sorted([a.data(), b.data()]) == [[b"1"] * 3, [b"2"] * 3]
    a.ask(Type.ASP_INACTIVE)
    assert spare.take() == [notify(Status.INSUFFICIENT_ASP_RESOURCES)]
    ends[0].send(D, b"1")
    ends[1].send(D, b"2")
    assert (a.data(), b.data()) == ([], [b"1", b"2"])


def test_iua_22_a_confirm_goes_to_the_asp_that_asked():
    rig = Rig(iua_file(SHARED))
    rig.pbx(establish=False)
    for asp in rig.active(1, LOADSHARE), rig.active(2, LOADSHARE):
        assert types(asp.ask(Type.ESTABLISH_REQUEST, 1)) == [Type.ESTABLISH_CONFIRM]


def test_iua_08_23_an_inactive_asp_neither_sends_nor_gets_traffic(rig):
    asp, pbx = rig.inactive(), rig.pbx()
    pbx.send(D, b"up")
    assert (
        asp.take() == asp.ask(Type.DATA_REQUEST, 1, data=b"down") == asp.ask(Type.TEI_QUERY_REQUEST, 1) == []
    )
    assert pbx.data() == []
    assert rig.uplink.dropped == {"no_active_asp": 2}


def test_iua_24_25_28_the_last_asp_withdraws(rig):
    asp, standby = rig.active(), rig.inactive()
    assert asp.ask(Type.ASP_INACTIVE) == [Message(Type.ASP_INACTIVE_ACK), notify(Status.AS_PENDING)]
    assert standby.take() == [notify(Status.AS_PENDING)]
    assert asp.ask(Type.ASP_INACTIVE) == [Message(Type.ASP_INACTIVE_ACK)]


def test_iua_26_27_31_32_hand_over_within_t_r(rig, caplog):
    asp, standby, pbx = rig.active(1), rig.inactive(2), rig.pbx()
    asp.die()
    assert standby.take() == [notify(Status.ASP_FAILURE, 1), notify(Status.AS_PENDING, 1)]
    assert "ASP 1 at 127.0.0.2:49152: down" in caplog.text
    pbx.send(D, *numbered(100))
    rig.clock.advance(2.99)
    ack, active, *queued = standby.ask(Type.ASP_ACTIVE, traffic_mode=OVERRIDE)
    assert (ack.type, active) == (Type.ASP_ACTIVE_ACK, notify(Status.AS_ACTIVE))
    assert [message.data for message in queued] == numbered(100)
    rig.clock.advance(5)
    assert standby.take() == []


def test_iua_26_27_t_r_runs_out():
    rig = Rig(iua_file("t_r = 5"))
    asp, pbx = rig.active(), rig.pbx()
    asp.ask(Type.ASP_INACTIVE)
    pbx.send(D, *numbered(3))
    rig.clock.advance(4.99)
    assert asp.take() == []
    rig.clock.advance(0.02)
    assert asp.take() == [notify(Status.AS_INACTIVE)]
    assert types(asp.ask(Type.ASP_ACTIVE, traffic_mode=OVERRIDE)) == [Type.ASP_ACTIVE_ACK, Type.NOTIFY]
    assert rig.uplink.dropped == {"t_r_expired": 3}


def test_asp_up_and_down_do_not_end_pending(rig):
    server = rig.backhaul.sg.servers[0]
    rig.active().die()
    rig.inactive().ask(Type.ASP_DOWN)
    assert server.state is AsState.PENDING
    rig.clock.advance(3.01)
    assert server.state is AsState.DOWN


@pytest.mark.parametrize("release", [False, True])
def test_iua_32_data_links_after_t_r(release):
    rig = Rig(iua_file(f"release_data_links = {str(release).lower()}"))
    asp, pbx = rig.active(), rig.pbx()
    asp.die()
    rig.clock.advance(2.9)
    assert pbx.links.state(D).established
    rig.clock.advance(0.2)
    assert pbx.links.state(D).established is not release


@pytest.mark.parametrize("state", ["connect", "inactive", "active"])
def test_iua_29_a_heartbeat_comes_back_whole(rig, state):
    asp = getattr(rig, state)()
    parameters = "00090007 61626300 77770008 01020304"
    asp.ask_raw("01000303 00000018" + parameters)
    assert asp.raw[-1] == bytes.fromhex("01000306 00000018" + parameters)


def test_iua_30_silence_for_twice_t_beat_ends_the_association():
    rig = Rig(iua_file('transport = "tcp"'))
    asp = rig.active()
    for _ in range(3):
        rig.clock.advance(30)
        (beat,) = asp.take()
        asp.tell(Type.HEARTBEAT_ACK, heartbeat_data=beat.heartbeat_data)
    rig.clock.advance(59.9)
    assert not asp.closed
    rig.clock.advance(0.2)
    assert asp.closed


def test_iua_30_sctp_needs_no_heartbeat(rig):
    asp = rig.active()
    rig.clock.advance(600)
    assert (asp.take(), asp.closed) == ([], None)


def test_a_peer_that_never_comes_up_is_dropped(rig):
    silent = rig.connect()
    rig.clock.advance(60.1)
    assert silent.closed


def test_associations_are_limited():
    rig = Rig(iua_file("max_associations = 2"))
    asps = [rig.inactive(), rig.inactive(), rig.connect()]
    assert [bool(asp.closed) for asp in asps] == [False, False, True]


def test_silent_peers_cannot_keep_an_mgc_out():
    rig = Rig(iua_file("max_associations = 2"))
    asps = [rig.connect(), rig.connect(), rig.active()]
    assert [bool(asp.closed) for asp in asps] == [True, False, False]


def test_only_allowed_addresses_and_asp_identifiers_get_in():
    rig = Rig(iua_file('allowed_addresses = ["::1", "127.0.0.2/31"]\nallowed_asp_ids = [5]'))
    first, second, outsider = (rig.connect() for _ in range(3))
    assert outsider.closed
    assert codes(first.ask(Type.ASP_UP) + first.ask(Type.ASP_UP, asp_id=6)) == [0x0E, 0x0F]
    assert second.ask(Type.ASP_UP, asp_id=5)[0].type is Type.ASP_UP_ACK


def test_an_mgc_that_stops_reading_is_dropped_and_the_standby_gets_the_queue():
    rig = Rig(iua_file("queue_limit = 16"))
    deaf, standby, pbx = rig.active(), rig.inactive(), rig.pbx()
    messages = [message + bytes(250) for message in numbered(2000)]
    deaf.association.pause_reading()
    pbx.send(D, *messages)
    sent = rig.uplink.sent - 1  # less the Establish Indication
    rig.clock.advance(20)
    assert notify(Status.AS_PENDING) not in standby.take()
    assert rig.clock.run_until(lambda: rig.uplink.pending, 15)
    standby.tell(Type.ASP_ACTIVE)
    assert standby.data() == messages[sent:]


def test_a_blocked_line_counts_as_down(rig):
    asp, pbx = rig.active(), rig.pbx()
    asp.take()
    rig.gateway.monitors["pri1"].blocked = True
    assert asp.take() == [Message(Type.RELEASE_INDICATION, 1, release_reason=ReleaseReason.PHYS)]
    assert not pbx.establish(D)
    rig.gateway.monitors["pri1"].blocked = False
    assert types(asp.take()) == [Type.ESTABLISH_INDICATION]


def test_rfc_3057_parameters_are_echoed_only_when_received(rig):
    asp = rig.active()
    assert asp.ask(Type.ASP_INACTIVE, traffic_mode=OVERRIDE)[0].traffic_mode is OVERRIDE
    assert asp.ask(Type.ASP_INACTIVE)[0].traffic_mode is None
    asp.ask_raw("01000302 00000010 000a0008 00000001")
    assert asp.raw[-1] == bytes.fromhex("01000305 00000010 000a0008 00000001")


def test_releasing_at_shutdown_tells_the_mgc_and_close_leaves_no_timer(rig):
    asp, pbx = rig.active(), rig.pbx()
    asp.take()
    rig.backhaul.interfaces[0].release_data_links()
    assert asp.take() == [Message(Type.RELEASE_INDICATION, 1, release_reason=ReleaseReason.MGMT)]
    pbx.channel.close()
    rig.gateway.close()
    rig.clock.advance()
    assert asp.closed
    assert rig.clock.pending == 0
