"""V5UA in the gateway role (RFC 3807)."""

import pytest

from ag import datalink as dl
from ag.sigtran import ErrorCode, ErrorReason, LinkStatus, Message, Profile, ReleaseReason, Type, v5_iid
from e1line import Defect, virtual_pair
from tests.gateway.rig import CONTROL, PROTECTION, PSTN, Rig, codes, lines, numbered, types, v5ua_file

START, STOP = Type.LINK_STATUS_START_REPORTING, Type.LINK_STATUS_STOP_REPORTING
PORT = dl.Address(0, 64, 200)


@pytest.fixture
def rig():
    return Rig(v5ua_file())


def status(link, up):
    value = LinkStatus.OPERATIONAL if up else LinkStatus.NON_OPERATIONAL
    return Message(Type.LINK_STATUS_INDICATION, v5_iid(link), link_status=value)


def at(address):
    return address._asdict()


@pytest.mark.parametrize("timeslot", [15, 16, 31])
@pytest.mark.parametrize("address", [*map(dl.v5_address, dl.Efa), PORT, dl.Address(16, 0, 8175)])
def test_v5ua_01_04_05_every_data_link_on_every_c_channel(rig, timeslot, address):
    asp, an, iid = rig.active(), rig.an("a", timeslot), 32 + timeslot
    assert asp.ask(Type.ESTABLISH_REQUEST, iid, **at(address)) == [
        Message(Type.ESTABLISH_CONFIRM, iid, *address)
    ]
    asp.tell(Type.DATA_REQUEST, iid, data=b"down", **at(address))
    an.send(address, b"up")
    assert an.data() == [b"down"]
    assert asp.take() == [Message(Type.DATA_INDICATION, iid, *address, b"up")]
    assert types(asp.ask(Type.RELEASE_REQUEST, iid, release_reason=0, **at(address))) == [
        Type.RELEASE_CONFIRM
    ]


def test_sixteen_links_with_three_c_channels_each():
    names = [f"l{n}" for n in range(16)]
    links = ", ".join(f'{{ line = "l{n}", link_id = {n}, c_channels = [15, 16, 31] }}' for n in range(16))
    rig = Rig(f'{lines(*names)}[[v5]]\nname = "full"\nlinks = [{links}]\n[v5ua]\nlisten = "127.0.0.1:0"')
    asp, channels = rig.active(), [(n, ts) for n in range(16) for ts in (15, 16, 31)]
    for link, timeslot in channels:
        rig.an(f"l{link}", timeslot).establish(PORT)
    assert [message.iid for message in asp.take()] == [v5_iid(*channel) for channel in channels]


def test_v5ua_02_text_identifiers_are_hex_and_are_answered_in_kind(rig):
    asp = rig.active(iids=("0030",))
    assert asp.ask(START, "40") == [status(2, True)._replace(iid="40")]
    assert codes(asp.ask(START, "village")) == [ErrorCode.INVALID_INTERFACE_IDENTIFIER]


def test_v5ua_03_channel_id_and_dlci_of_a_link_message_are_ignored(rig):
    asp = rig.active()
    asp.ask_raw("01000e0b 00000018 00010008 00000047 00810008 fffe1fff")
    assert asp.raw[-1] == bytes.fromhex(
        "01000e0d 00000020 00010008 00000040 00810008 00010000 00820008 00000000"
    )


@pytest.mark.parametrize(("form", "dlci"), [("address", (63, 112)), ("zero", (0, 0))])
def test_v5ua_04_the_efa_alone_names_a_v5_data_link(form, dlci):
    rig = Rig(v5ua_file(f'v5_dlci = "{form}"'))
    rig.an()
    answer = rig.active().ask(Type.ESTABLISH_REQUEST, 48, efa=8176)
    assert answer == [Message(Type.ESTABLISH_CONFIRM, 48, *dlci, 8176)]


def test_v5ua_05_tei_management_passes_as_unit_data(rig):
    asp, an, management = rig.active(), rig.an(), dl.Address(63, 127, 200)
    an.channel.send_unit(management, bytes.fromhex("0f123401ff"))
    assert asp.take() == [Message(Type.UNIT_DATA_INDICATION, 48, *management, bytes.fromhex("0f123401ff"))]
    asp.tell(Type.UNIT_DATA_REQUEST, 48, data=bytes.fromhex("0f12340281"), **at(management))
    assert an.data(dl.UnitDataIndication) == [bytes.fromhex("0f12340281")]
    an.establish(PORT)
    assert [message.tei for message in asp.ask(Type.TEI_QUERY_REQUEST, 48, efa=200)] == [64]


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (Message(Type.UNIT_DATA_REQUEST, 48, *PSTN, b"x"), ErrorCode.PROTOCOL_ERROR),
        (Message(Type.ESTABLISH_REQUEST, 48, efa=8181), ErrorCode.PROTOCOL_ERROR),
        (Message(Type.ESTABLISH_REQUEST, 48, efa=0xFFFF), ErrorCode.PROTOCOL_ERROR),
        (Message(Type.ESTABLISH_REQUEST, 32, *PSTN), ErrorCode.INVALID_INTERFACE_IDENTIFIER),
        (Message(Type.ESTABLISH_REQUEST, v5_iid(2, 15), *PSTN), ErrorCode.INVALID_INTERFACE_IDENTIFIER),
        (Message(START, v5_iid(9)), ErrorCode.INVALID_INTERFACE_IDENTIFIER),
        (status(1, True), ErrorCode.UNEXPECTED_MESSAGE),
        ("01000505 00000018 00010008 00000030 00810008 00011ff0", ErrorCode.UNSUPPORTED_MESSAGE_CLASS),
        ("01000e0e 00000020 00010008 00000040 00810008 00010000 00830008 00060000", ErrorCode.PROTOCOL_ERROR),
    ],
)
def test_v5ua_01_05_wrong_messages(rig, message, code):
    asp = rig.active()
    assert codes(asp.ask_raw(message if isinstance(message, str) else asp.codec.encode(message))) == [code]


def test_v5ua_06_07_streams(rig):
    asp, a, b = rig.active(), rig.an("a"), rig.an("b")

    def stream(end, address):
        end.establish(address)
        return asp.streams[-1]

    groups = [
        {stream(a, dl.v5_address(efa)) for efa in dl.Efa if efa is not dl.Efa.PROTECTION},
        {stream(a, PROTECTION)},
        {stream(a, PORT), stream(a, dl.Address(0, 0, 7))},
        {stream(b, CONTROL)},
        {asp.ask(START, v5_iid(link)) and asp.streams[-1] for link in (1, 2, 3)},
    ]
    assert [len(group) for group in groups] == [1] * 5
    assert len(set().union(*groups) - {0}) == 5
    assert rig.streams_asked == 2 + 3 * 4


def test_v5ua_08_09_reporting_behind_the_persistence_timers(rig):
    asp = rig.active()
    assert asp.ask(START, v5_iid(3)) == asp.ask(START, v5_iid(3)) == [status(3, True)]
    rig.cut("c", wait=0.099)
    rig.cut("c", False)
    rig.cut("b")
    assert asp.take() == []
    rig.cut("c", wait=0.101)
    assert asp.take() == [status(3, False)]
    rig.cut("c", False, wait=0.199)
    assert asp.take() == []
    rig.clock.advance(0.002)
    assert asp.take() == [status(3, True)]


@pytest.mark.parametrize("defect", Defect)
def test_v5ua_08_each_alarm_of_a_bit_level_line_is_a_failure(defect):
    rig = Rig(v5ua_file(), pair=virtual_pair)
    asp = rig.active()
    asp.ask(START, v5_iid(1))
    for present in (True, False):
        rig.far["a"].set_defect(defect, present)
        rig.clock.advance(0.5)
        assert asp.take() == [status(1, not present)]


def test_v5ua_10_stop_reporting_takes_layer_2_down_in_silence(rig):
    asp, an = rig.active(), rig.an()
    asp.ask(START, 32)
    an.establish(PSTN)
    an.establish(PORT)
    assert asp.ask(STOP, 32) == []
    assert not an.links.state(PORT).established
    assert not an.establish(PSTN)
    an.channel.send_unit(PORT, b"x")
    rig.cut("a")
    rig.cut("a", False)
    assert asp.take() == []
    assert types(asp.ask(Type.ESTABLISH_REQUEST, 48, **at(PSTN))) == [Type.RELEASE_INDICATION]
    asp.ask(START, 32)
    rig.clock.advance(1)  # the AN's tries are T200 apart
    assert an.establish(PSTN)


def test_v5ua_11_stop_for_a_link_not_reported_is_ignored(rig):
    asp, an = rig.active(), rig.an()
    an.establish(PSTN)
    assert asp.ask(STOP, 32) == []
    an.send(PSTN, b"still up")
    assert asp.data() == [b"still up"]


def test_v5ua_13_layer_1_failure(rig):
    asp = rig.active()
    rig.an().establish(PSTN)
    asp.ask(START, 32)
    rig.cut("a")
    assert asp.take() == [
        status(1, False),
        Message(Type.RELEASE_INDICATION, 48, *PSTN, release_reason=ReleaseReason.PHYS),
    ]


def test_v5ua_14_16_sa7_is_set_on_that_link_alone():
    rig = Rig(v5ua_file(), pair=virtual_pair)
    asp = rig.active()
    for value in (0, 1):
        assert types(asp.ask(Type.SA_BIT_SET_REQUEST, v5_iid(2), sa7=value)) == [Type.SA_BIT_SET_CONFIRM]
        assert asp.raw[-1][-4:] == bytes.fromhex("00070000")
        rig.clock.advance(0.05)
        assert [rig.far[line].received_sa7() for line in "abc"] == [1, value, 1]


def test_v5ua_15_status_is_the_received_bit():
    rig = Rig(v5ua_file(), pair=virtual_pair)
    asp = rig.active()
    asp.ask(Type.SA_BIT_SET_REQUEST, v5_iid(1), sa7=0)
    rig.far["c"].set_sa7(0)
    rig.clock.advance(0.05)
    assert [asp.ask(Type.SA_BIT_STATUS_REQUEST, v5_iid(link))[0].sa7 for link in (1, 2, 3)] == [1, 1, 0]


def test_a_line_without_sa7_invents_nothing(caplog):
    asp = Rig(v5ua_file()).active()
    assert codes(asp.ask(Type.SA_BIT_SET_REQUEST, 32, sa7=0)) == [ErrorCode.PROTOCOL_ERROR]
    assert codes(asp.ask(Type.SA_BIT_STATUS_REQUEST, 32)) == [ErrorCode.PROTOCOL_ERROR]
    assert codes(asp.ask(Type.SA_BIT_SET_REQUEST, 32, sa7=1)) == [Type.SA_BIT_SET_CONFIRM]
    assert caplog.text.count("link 1 cannot take part in link identification") == 1


def test_v5ua_08_reporting_outlasts_t_r_but_sa7_does_not():
    rig = Rig(v5ua_file(), pair=virtual_pair)
    first, second = rig.active(), rig.inactive()
    first.ask(START, 64)
    first.ask(Type.SA_BIT_SET_REQUEST, 32, sa7=0)
    first.die()
    rig.cut("b")
    assert second.ask(Type.ASP_ACTIVE)[-1] == status(2, False)
    assert rig.far["a"].received_sa7() == 0
    second.die()
    rig.clock.advance(3.1)
    assert rig.far["a"].received_sa7() == 1
    third = rig.active()
    rig.cut("b", False, wait=0.5)
    assert third.take() == [status(2, True)]


def test_v5ua_17_18_overload_is_repeated_while_it_lasts(rig):
    asp, an, other = rig.active(), rig.an(), rig.an("b")
    an.establish(PSTN)
    other.establish(PSTN)
    an.channel.set_busy(True)
    asp.take()
    for message in numbered(600):
        asp.tell(Type.DATA_REQUEST, 48, data=message, **at(PSTN))
    asp.tell(Type.DATA_REQUEST, 80, data=b"other", **at(PSTN))
    overload = [Message(Type.ERROR_INDICATION, 48, error_reason=ErrorReason.OVERLOAD)]
    assert asp.take() == overload
    assert asp.raw[-1][20:24] == bytes.fromhex("00010000")
    assert other.data() == [b"other"]
    rig.clock.advance(119.9)
    assert asp.take() == []
    rig.clock.advance(0.2)
    assert asp.take() == overload
    an.channel.set_busy(False)
    rig.clock.advance(130)
    assert (an.data(), asp.take()) == (numbered(600), [])


def test_a_port_that_takes_nothing_leaves_room_for_the_v5_data_links(rig):
    asp, an = rig.active(), rig.an()
    an.establish(PSTN)
    asp.ask(Type.ESTABLISH_REQUEST, 48, **at(PORT))
    an.channel.set_busy(True)
    for message in numbered(5000):
        asp.tell(Type.DATA_REQUEST, 48, data=message, **at(PORT))
    asp.tell(Type.DATA_REQUEST, 48, data=b"pstn", **at(PSTN))
    rig.clock.advance()
    an.channel.set_busy(False)
    rig.clock.advance(2)
    assert b"pstn" in an.data()


def test_v5ua_20_ppid(rig):
    assert rig.backhaul.settings.endpoint(1).ppid == 6


@pytest.mark.parametrize(("switch", "cls"), [("", "09"), ("v5ptm_class = 14", "0e")])
def test_ru_2009_on_the_wire(switch, cls):
    asp = Rig(v5ua_file(f'profile = "ru-2009"\n{switch}')).active()
    asp.ask_raw(f"0100{cls}0b 00000018 00010008 00000040 00050008 00010000")
    assert asp.raw[-1] == bytes.fromhex(
        f"0100{cls}0d 00000020 00010008 00000040 00050008 00010000 00110008 00000000"
    )


def test_a_peer_in_the_other_profile_is_understood_and_reported_once(rig, caplog):
    asp = rig.active(profile=Profile.named("ru-2009"))
    assert asp.ask(START, 32) == asp.ask(START, 32) == [status(1, True)]
    assert caplog.text.count('Set profile = "ru-2009" in [v5ua]') == 1


def test_answers_follow_the_form_of_the_latest_identifier_on_a_remembered_link_too(rig):
    asp, an = rig.active(), rig.an()
    an.establish(PSTN)
    for iid in (48, "30", 48):
        asp.ask(Type.DATA_REQUEST, iid, data=b"down", **at(PSTN))
        an.send(PSTN, b"up")
        assert [message.iid for message in asp.take()] == [iid]
