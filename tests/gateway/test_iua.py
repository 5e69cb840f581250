"""Boundary primitives and errors over IUA."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ag import datalink as dl
from ag.sigtran import ErrorCode, Message, Profile, ReleaseReason, TeiStatus, TrafficMode, Type
from e1line import virtual_pair
from tests.gateway.rig import D, Rig, codes, iua_file, numbered, types


@pytest.fixture
def rig():
    return Rig(iua_file())


def released(reason, iid=1):
    return Message(Type.RELEASE_INDICATION, iid, release_reason=reason)


def test_iua_36_primitives_map_one_to_one(rig):
    asp, pbx = rig.active(), rig.pbx(establish=False)
    assert asp.ask(Type.ESTABLISH_REQUEST, 1) == [Message(Type.ESTABLISH_CONFIRM, 1)]
    asp.tell(Type.DATA_REQUEST, 1, data=b"down")
    asp.tell(Type.UNIT_DATA_REQUEST, 1, tei=127, data=b"to all")
    assert (pbx.data(), pbx.data(dl.UnitDataIndication)) == ([b"down"], [b"to all"])
    pbx.send(D, b"up")
    pbx.channel.send_unit(D, b"unit")
    assert asp.take() == [
        Message(Type.DATA_INDICATION, 1, data=b"up"),
        Message(Type.UNIT_DATA_INDICATION, 1, data=b"unit"),
    ]
    pbx.channel.release(D)
    assert asp.take() == [released(ReleaseReason.OTHER)]
    pbx.establish(D)
    assert asp.take() == [Message(Type.ESTABLISH_INDICATION, 1)]


def test_iua_36_no_answer_on_the_line(rig):
    asp = rig.active()
    assert asp.ask(Type.ESTABLISH_REQUEST, 1) == []
    rig.clock.advance(4.01)
    assert asp.take() == [released(ReleaseReason.OTHER)]


def test_iua_36_layer_1_down(rig):
    asp = rig.active()
    rig.pbx()
    asp.take()
    rig.cut("pri1")
    assert asp.take() == [released(ReleaseReason.PHYS)]
    for _ in range(2):
        assert asp.ask(Type.ESTABLISH_REQUEST, 1) == [released(ReleaseReason.PHYS)]


def test_iua_37_release_is_confirmed_and_may_be_repeated(rig):
    asp, pbx = rig.active(), rig.pbx()
    for _ in range(2):
        assert asp.ask(Type.RELEASE_REQUEST, 1, release_reason=0) == [Message(Type.RELEASE_CONFIRM, 1)]
    assert not pbx.links.state(D).established
    assert pbx.establish(D)


def test_iua_37_release_dm_bars_the_far_end_until_the_next_establish_request(rig):
    asp, pbx = rig.active(), rig.pbx()
    asp.ask(Type.RELEASE_REQUEST, 1, release_reason=ReleaseReason.DM)
    assert not pbx.establish(D)
    assert types(asp.ask(Type.ESTABLISH_REQUEST, 1)) == [Type.ESTABLISH_CONFIRM]
    pbx.channel.release(D)
    rig.clock.advance()
    assert pbx.establish(D)


def test_iua_38_39_tei_status_and_query():
    rig = Rig(iua_file(isdn="multipoint = true"))
    asp = rig.active()
    confirm = Message(Type.TEI_STATUS_CONFIRM, 1, tei=64, tei_status=TeiStatus.UNASSIGNED)
    assert asp.ask(Type.TEI_STATUS_REQUEST, 1, tei=64) == [confirm]
    rig.pbx(establish=False, multipoint=True, teis=())
    assigned = Message(Type.TEI_STATUS_INDICATION, 1, tei=64, tei_status=TeiStatus.ASSIGNED)
    assert asp.take() == [assigned]
    assert asp.ask(Type.TEI_STATUS_REQUEST, 1, tei=64) == [confirm._replace(tei_status=TeiStatus.ASSIGNED)]
    assert asp.ask(Type.TEI_QUERY_REQUEST, 1, sapi=9, tei=9) == [assigned._replace(tei=0), assigned]
    assert types(asp.ask(Type.ESTABLISH_REQUEST, 1, tei=64)) == [Type.ESTABLISH_CONFIRM]


def test_iua_03_text_identifiers():
    rig = Rig(iua_file(ids=("east", "west")))
    asp = rig.active(iids=("east", "west"))
    rig.pbx("pri2", establish=False)
    assert asp.ask(Type.ESTABLISH_REQUEST, "west") == [Message(Type.ESTABLISH_CONFIRM, "west")]
    assert codes(asp.ask(Type.ESTABLISH_REQUEST, "north")) == [ErrorCode.INVALID_INTERFACE_IDENTIFIER]


@pytest.mark.parametrize(("streams", "used"), [(3, [1, 2]), (2, [1, 1]), (1, [0, 0])])
def test_iua_06_07_streams(streams, used):
    rig = Rig(iua_file(), streams=streams)
    asp = rig.active()
    asp.ask(Type.TEI_STATUS_REQUEST, 1)
    assert (rig.streams_asked, set(asp.streams)) == (3, {0})
    rig.pbx("pri1")
    rig.pbx("pri2")
    assert asp.streams[-2:] == used


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (Message(Type.ESTABLISH_REQUEST, 99), ErrorCode.INVALID_INTERFACE_IDENTIFIER),
        (Message(Type.ESTABLISH_REQUEST, "1"), ErrorCode.UNSUPPORTED_INTERFACE_IDENTIFIER_TYPE),
        (Message(Type.ASP_ACTIVE, iids=("x",)), ErrorCode.UNSUPPORTED_INTERFACE_IDENTIFIER_TYPE),
        (Message(Type.ESTABLISH_REQUEST, 1, tei=5), ErrorCode.UNASSIGNED_TEI),
        (Message(Type.DATA_REQUEST, 1, sapi=16, data=b"x"), ErrorCode.UNRECOGNIZED_SAPI),
        (Message(Type.UNIT_DATA_REQUEST, 1, 63, 127, data=b"x"), ErrorCode.INVALID_TEI_SAPI_COMBINATION),
        (Message(Type.DATA_REQUEST, 1, data=bytes(261)), ErrorCode.PROTOCOL_ERROR),
        (Message(Type.RELEASE_REQUEST, 1, release_reason=ReleaseReason.PHYS), ErrorCode.PROTOCOL_ERROR),
        (Message(Type.DATA_INDICATION, 1, data=b"x"), ErrorCode.UNEXPECTED_MESSAGE),
        (Message(Type.ASP_UP_ACK), ErrorCode.UNEXPECTED_MESSAGE),
        ("01000e0b 00000018 00010008 00000040 00810008 00010000", ErrorCode.UNSUPPORTED_MESSAGE_CLASS),
        ("01000563 00000008", ErrorCode.UNSUPPORTED_MESSAGE_TYPE),
        ("01000501 00000018 00010008 00000001 00050008 00010000", ErrorCode.PROTOCOL_ERROR),
        ("01000301 00000010 00110002 00000007", ErrorCode.PROTOCOL_ERROR),
    ],
)
def test_iua_03_34_35_a_wrong_message_is_quoted_in_an_error_and_the_association_lives(rig, message, code):
    asp = rig.active()
    octets = bytes.fromhex(message) if isinstance(message, str) else asp.codec.encode(message)
    assert asp.ask_raw(octets) == [Message(Type.ERROR, error_code=code, diagnostic=octets)]
    assert types(asp.ask(Type.TEI_STATUS_REQUEST, 1)) == [Type.TEI_STATUS_CONFIRM]


@pytest.mark.parametrize(
    "error", ["01000000 00000010 000c0008 00000007", "01000000 00000008", "09000000 00000008"]
)
def test_iua_34_40_an_error_is_logged_and_never_answered(rig, caplog, error):
    assert rig.active(7).ask_raw(error) == []
    assert "IUA ASP 7" in caplog.records[-1].message
    assert caplog.records[-1].levelname == "WARNING"


def test_error_replies_are_limited(rig):
    asp = rig.active()
    for expected in (1000, 100):
        for _ in range(1500):
            asp.tell(Type.ESTABLISH_REQUEST, 99)
        assert len(asp.take()) == expected
        rig.clock.advance(1)


HEADERS = st.tuples(st.sampled_from([0, 3, 4, 5, 9, 14]), st.integers(0, 18))
VALUES = st.sampled_from([bytes(3) + b"\1", b"\0\1\0\0", bytes(4) + b"\xff" * 4]) | st.binary(max_size=12)
PARAMETERS = st.lists(st.tuples(st.integers(1, 0x13), VALUES), max_size=5)


@given(st.lists(st.tuples(HEADERS, PARAMETERS), max_size=20))
def test_no_message_ends_the_association(messages):
    asp = Rig(iua_file()).active()
    for header, parameters in messages:
        body = b"".join(
            tag.to_bytes(2) + (4 + len(value)).to_bytes(2) + value + bytes(-len(value) % 4)
            for tag, value in parameters
        )
        asp.ask_raw(bytes([1, 0, *header]) + (8 + len(body)).to_bytes(4) + body)
    assert types(asp.ask(Type.HEARTBEAT)) == [Type.HEARTBEAT_ACK]


def test_the_other_profile_is_reported_once_with_the_setting(rig, caplog):
    asp = rig.active(profile=Profile.named("ru-2009"))
    for _ in range(2):
        asp.ask(Type.TEI_STATUS_REQUEST, 1)
    assert caplog.text.count('Set profile = "ru-2009" in [iua]') == 1


def test_ru_2009_tei_numbering():
    asp = Rig(iua_file('profile = "ru-2009"')).active(profile=Profile.named("ru-2009"))
    asp.ask_raw("01000003 00000018 00010008 00000001 00050008 00010000")
    assert asp.raw[-1] == bytes.fromhex(
        "01000004 00000020 00010008 00000001 00050008 00010000 00100008 00000001"
    )


def test_a_full_t_r_queue_stops_the_line_with_rnr_and_loses_nothing():
    rig = Rig(iua_file("queue_limit = 16"))
    asp, pbx = rig.active(), rig.pbx()
    asp.ask(Type.ASP_INACTIVE)
    pbx.send(D, *numbered(200))
    rig.clock.advance(2)
    assert (len(rig.uplink.queue), pbx.links.queued) == (16, 184)
    asp.tell(Type.ASP_ACTIVE, traffic_mode=TrafficMode.OVERRIDE)
    assert asp.data() == numbered(200)


def test_an_mgc_that_stops_reading_stops_the_line_and_loses_nothing():
    rig = Rig(iua_file("queue_limit = 16"))
    asp, pbx = rig.active(), rig.pbx()
    messages = [message + bytes(250) for message in numbered(4000)]
    asp.association.pause_reading()
    pbx.send(D, *messages)
    assert len(rig.uplink.queue) == 16
    assert pbx.links.queued
    asp.association.resume_reading()
    assert asp.data() == messages


def test_iua_33_a_flooding_mgc_is_held_back_and_loses_nothing():
    rig = Rig(iua_file("queue_limit = 32", ids=(1,)), pair=virtual_pair)
    asp, pbx = rig.active(), rig.pbx()
    rig.clock.advance(0.1)
    links = rig.backhaul.interfaces[0].relays[1].links
    for message in numbered(500):
        asp.tell(Type.DATA_REQUEST, 1, data=message)
    rig.clock.advance()
    assert links.queued == 32
    rig.clock.advance(5)
    assert pbx.data() == numbered(500)


def test_iua_33_a_stuck_d_channel_does_not_hold_up_the_others_for_long():
    rig = Rig(iua_file("queue_limit = 32"))
    asp, stuck, other = rig.active(), rig.pbx("pri1"), rig.pbx("pri2")
    stuck.channel.set_busy(True)
    rig.clock.advance()
    for message in numbered(100):
        asp.tell(Type.DATA_REQUEST, 1, data=message)
    asp.tell(Type.DATA_REQUEST, 2, data=b"other")
    rig.clock.advance(1.6)
    assert other.data() == [b"other"]
    assert rig.backhaul.interfaces[0].relays[1].links.counters.dropped == {"queue full": 68}


def test_the_gateway_as_the_user_side_with_its_own_parameters():
    rig = Rig(iua_file(isdn='side = "user"\ntimeslot = 5\nlapd = { t200 = 0.5, n200 = 1 }'))
    frames = []
    rig.far["pri1"].open_hdlc(5, frames.append)
    asp = rig.active()
    asp.ask(Type.ESTABLISH_REQUEST, 1)
    rig.clock.advance(1.01)
    assert frames == [bytes.fromhex("00017f")] * 2
    assert asp.take() == [released(ReleaseReason.OTHER)]


@given(
    st.lists(st.tuples(st.binary(max_size=9) | st.just(bytes(261)), st.integers(0, 39), st.integers(0, 255)))
)
def test_a_remembered_head_changes_no_answer(cases):
    """Data Requests, whole or with one octet changed, at a gateway that remembers and one that does not."""
    outcomes = []
    for forget in (False, True):
        rig = Rig(iua_file())
        asp, pbx = rig.active(), rig.pbx()
        for data, at, value in cases:
            octets = bytearray(asp.codec.encode(Message(Type.DATA_REQUEST, 1, data=data)))
            for _ in range(2):
                asp.ask_raw(bytes(octets))
                pbx.send(D, data[:260])
                if forget:
                    next(iter(rig.backhaul.connections.values())).forget_heads()
                octets[at : at + 1] = bytes([value]) if at < len(octets) else b""
        outcomes.append((asp.raw, asp.streams, pbx.data()))
    assert outcomes[0] == outcomes[1]


def test_iua_23_an_asp_that_has_sent_data_is_ignored_once_displaced(rig):
    old, pbx = rig.active(), rig.pbx()
    old.ask(Type.DATA_REQUEST, 1, data=b"while active")
    rig.active()
    old.ask(Type.DATA_REQUEST, 1, data=b"too late")
    assert pbx.data() == [b"while active"]
