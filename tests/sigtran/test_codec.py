import itertools
import random

import pytest

from ag.sigtran import (
    Codec,
    DecodeError,
    ErrorCode,
    ErrorReason,
    LinkStatus,
    Message,
    Profile,
    Protocol,
    ReleaseReason,
    Status,
    TeiStatus,
    Type,
)
from ag.sigtran.messages import MPH, QPTM, TEI_MESSAGES, V5_ONLY

IUA, V5UA = Protocol.IUA, Protocol.V5UA
RFC, RU = Profile.named("rfc"), Profile.named("ru-2009")
PROFILES = [
    Profile.named(name, v5ptm_class=cls, tei_numbering=tei)
    for name, cls, tei in itertools.product(("rfc", "ru-2009"), (9, 14), ("rfc", "ru-2009"))
]
every_codec = pytest.mark.parametrize(
    ("protocol", "profile"),
    [
        pytest.param(protocol, p, id=f"{protocol.name}-{p.dialect}-{p.v5ptm_class}-{p.tei_numbering}")
        for protocol in Protocol
        for p in PROFILES
    ],
)
h = bytes.fromhex
HEADER = "00010008 00000001 00050008 00010000"
LINK = "00010008 00000040 00810008 00010000"
LINK_DOWN = Message(Type.LINK_STATUS_INDICATION, 0x40, link_status=LinkStatus.NON_OPERATIONAL)


def raw(code, body=""):
    return h(f"0100 {code} {8 + len(h(body)):08x} {body}")


def refusal(octets, protocol=IUA, profile=RFC):
    with pytest.raises(DecodeError) as caught:
        Codec(protocol, profile).decode(octets)
    return caught.value.code


# fmt: off
WORKED = [
    (IUA, RFC, "01000301 00000010 00110008 00000007", Message(Type.ASP_UP, asp_id=7)),
    (IUA, RFC, "01000304 00000008", Message(Type.ASP_UP_ACK)),
    (IUA, RFC, "01000401 00000018 000b0008 00000001 00010008 00000001",
     Message(Type.ASP_ACTIVE, traffic_mode=1, iids=(1,))),
    (IUA, RFC, "01000001 00000010 000d0008 00010003", Message(Type.NOTIFY, status=Status.AS_ACTIVE)),
    (IUA, RFC, "01000505 00000018 00010008 00000001 00050008 00010000", Message(Type.ESTABLISH_REQUEST, 1)),
    (IUA, RFC, "01000502 00000024 00010008 00000001 00050008 00810000 000e0009 08020001 0f000000",
     Message(Type.DATA_INDICATION, 1, tei=64, data=h("080200010f"))),
    (IUA, RFC, "0100050a 00000020 00010008 00000001 00050008 00010000 000f0008 00000001",
     Message(Type.RELEASE_INDICATION, 1, release_reason=ReleaseReason.PHYS)),
    (IUA, RFC, "01000004 00000020 00010008 00000001 00050008 00810000 00100008 00000000",
     Message(Type.TEI_STATUS_INDICATION, 1, tei=64, tei_status=TeiStatus.ASSIGNED)),
    (IUA, RFC,
     "01000000 0000002c 000c0008 00000002 0007001c 01000505 00000018 00010008 00000063 00050008 00010000",
     Message(Type.ERROR, error_code=2, diagnostic=raw("0505", "00010008 00000063 00050008 00010000"))),
    (V5UA, RFC, "01000e0b 00000018 00010008 00000040 00810008 00010000",
     Message(Type.LINK_STATUS_START_REPORTING, 0x40)),
    (V5UA, RFC, "01000e0d 00000020 00010008 00000040 00810008 00010000 00820008 00000001", LINK_DOWN),
    (V5UA, RFC, "01000e0e 00000020 00010008 00000040 00810008 00010000 00830008 00070000",
     Message(Type.SA_BIT_SET_REQUEST, 0x40, sa7=0)),
    (V5UA, RFC, "01000e02 00000020 00010008 00000050 00810008 fce11ff0 000e0008 48010501",
     Message(Type.DATA_INDICATION, 0x50, sapi=63, tei=112, efa=8176, data=h("48010501"))),
    (V5UA, RFC, "01000e12 00000020 00010008 00000050 00810008 00010000 00840008 00000001",
     Message(Type.ERROR_INDICATION, 0x50, error_reason=ErrorReason.OVERLOAD)),
    (V5UA, RU, "0100090d 00000020 00010008 00000040 00050008 00010000 00110008 00000001", LINK_DOWN),
]
# fmt: on


@pytest.mark.parametrize(("protocol", "profile", "octets", "message"), WORKED, ids=range(1, 16))
def test_iua_01_worked_messages_both_ways(protocol, profile, octets, message):
    codec = Codec(protocol, profile)
    assert codec.encode(message) == h(octets)
    assert codec.decode(h(octets)) == message
    assert codec.mismatch is None


def random_message(rng, kind, protocol):
    """Any valid message of a type, by the RFCs' tables and not the codec's."""

    def u32():
        return rng.choice([0, 2**32 - 1, rng.getrandbits(32)])

    def text():
        return "".join(rng.choices("abc 09/", k=rng.choice([1, 2, 3, 4, 255])))

    def octets():
        return rng.randbytes(rng.choice([0, 1, 2, 3, 4, 260]))

    def some(make):
        return tuple(make() for _ in range(rng.randrange(3)))

    name, must, may = kind.name, {}, {}
    if kind in QPTM | V5_ONLY | TEI_MESSAGES:
        must["iid"] = rng.choice([u32(), text()])
    if kind in QPTM or "TEI_STATUS" in name:
        efa = rng.randrange(8192) if protocol is V5UA else 0
        must |= {"sapi": rng.randrange(64), "tei": rng.randrange(128), "efa": efa}
    if "DATA" in name:
        must["data"] = octets()
    if name.startswith(("ASP_", "NOTIFY")):
        may["info"] = rng.choice([text(), "", "шлюз"])
    if "ACTIVE" in name or kind is Type.NOTIFY:
        may["iids"] = rng.choice([some(text), some(u32) + some(lambda: range(u32(), 2**32))])
    if "ACTIVE" in name:
        may["traffic_mode"] = rng.randrange(4)
    if "DOWN" in name:
        may["down_reason"] = rng.choice([b"", h("00000001")])
    if "HEARTBEAT" in name:
        may["heartbeat_data"] = octets()
    if kind in (Type.ASP_UP, Type.NOTIFY):
        may["asp_id"] = u32()
    if kind is Type.ERROR:
        may["diagnostic"] = octets()
    for field, values, kinds in [
        ("error_code", range(20), [Type.ERROR]),
        ("status", [*Status, 0x70007], [Type.NOTIFY]),
        ("tei_status", TeiStatus, [Type.TEI_STATUS_CONFIRM, Type.TEI_STATUS_INDICATION]),
        ("release_reason", ReleaseReason, [Type.RELEASE_REQUEST, Type.RELEASE_INDICATION]),
        ("link_status", LinkStatus, [Type.LINK_STATUS_INDICATION]),
        ("sa7", [0, 1], [Type.SA_BIT_SET_REQUEST, Type.SA_BIT_STATUS_INDICATION]),
        ("error_reason", ErrorReason, [Type.ERROR_INDICATION]),
    ]:
        if kind in kinds:
            must[field] = rng.choice(list(values))
    return Message(kind, **must, **{field: value for field, value in may.items() if rng.random() < 0.6})


def random_messages(rng, protocol, each):
    kinds = [kind for kind in Type if protocol is V5UA or kind not in V5_ONLY]
    return [random_message(rng, kind, protocol) for kind in kinds for _ in range(each)]


@every_codec
def test_iua_01_every_type_round_trips_padded(protocol, profile):
    codec = Codec(protocol, profile)
    for message in random_messages(random.Random(1), protocol, 20):
        octets = codec.encode(message)
        assert len(octets) % 4 == 0
        assert int.from_bytes(octets[4:8]) == len(octets)
        if message.type is Type.TEI_STATUS_INDICATION and profile.tei_numbering == "ru-2009":
            message = message._replace(type=Type.TEI_STATUS_CONFIRM)  # they share a number
        assert codec.decode(octets) == message
        assert codec.mismatch is None


@every_codec
def test_arbitrary_and_mutated_octets_raise_only_decode_error(protocol, profile):
    rng, codec, outcomes = random.Random(2), Codec(protocol, profile), set()
    for message in random_messages(rng, protocol, 20):
        good = codec.encode(message)
        mutated = bytearray(good)
        for _ in range(rng.randint(1, 3)):
            mutated[rng.randrange(min(len(good), 40))] = rng.choice([0, 1, 4, 8, rng.randrange(256)])
        cut = rng.randrange(len(good))
        bodies = good[8:cut], rng.randbytes(cut)
        for octets in (
            bytes(mutated),
            good[:cut],
            rng.randbytes(cut),
            *(raw(good[2:4].hex(), b.hex()) for b in bodies),
        ):
            try:
                codec.decode(octets)
                outcomes.add(None)
            except DecodeError as error:
                outcomes.add(error.code)
    assert outcomes == {None, 0x01, 0x03, 0x04, 0x07}


def test_iua_01_padding_is_ignored_on_receipt():
    assert Codec(IUA).decode(raw("0304", "00040005 61ffffff")).info == "a"


@pytest.mark.parametrize("padding", ["", "000000"])
def test_iua_02_the_length_may_leave_out_the_last_padding(padding):
    assert Codec(IUA).decode(raw("0304", "00040005 61") + h(padding)).info == "a"


def test_iua_02_the_reserved_octet_is_ignored():
    assert Codec(IUA).decode(h("01ff0304 00000008")) == Message(Type.ASP_UP_ACK)


@pytest.mark.parametrize(
    ("body", "iids"),
    [
        ("0001000c 00000001 00000002", (1, 2)),
        ("00010008 00000009 0008000c 00000000 ffffffff", (9, range(2**32))),
        ("00030005 61000000 00030006 62630000", ("a", "bc")),
    ],
)
def test_iua_03_integer_range_and_text_identifiers(body, iids):
    message = Message(Type.ASP_INACTIVE, iids=iids)
    assert Codec(IUA).encode(message) == raw("0402", body)
    assert Codec(IUA).decode(raw("0402", body)) == message


@pytest.mark.parametrize(
    ("protocol", "code", "error"),
    [
        (IUA, "0307", ErrorCode.UNSUPPORTED_MESSAGE_TYPE),
        (IUA, "050b", ErrorCode.UNSUPPORTED_MESSAGE_TYPE),
        (V5UA, "0e13", ErrorCode.UNSUPPORTED_MESSAGE_TYPE),
        (IUA, "0101", ErrorCode.UNSUPPORTED_MESSAGE_CLASS),
        (IUA, "0e01", ErrorCode.UNSUPPORTED_MESSAGE_CLASS),
        (V5UA, "0501", ErrorCode.UNSUPPORTED_MESSAGE_CLASS),
    ],
)
def test_iua_35_unsupported_type_and_class(protocol, code, error):
    assert refusal(raw(code), protocol) == error


def test_iua_14_another_version():
    assert refusal(h("02000301 00000008")) == ErrorCode.INVALID_VERSION


MALFORMED = {
    "no mandatory parameter": (IUA, raw("0501", HEADER)),
    "no DLCI": (IUA, raw("0505", "00010008 00000001")),
    "no identifier": (IUA, raw("0505", "00050008 00010000")),
    "parameter length 0": (IUA, raw("0301", "00040000")),
    "parameter past the end": (IUA, raw("0301", "00040009 61616161")),
    "octets past the length": (IUA, raw("0301") + bytes(4)),
    "backward range": (IUA, raw("0401", "0008000c 00000002 00000001")),
    "text with integer": (IUA, raw("0401", "00010008 00000001 00030005 61000000")),
    "release reason 4": (IUA, raw("0508", HEADER + "000f0008 00000004")),
    "Sa6": (V5UA, raw("0e0e", LINK + "00830008 00060000")),
    "Sa7 of 2": (V5UA, raw("0e0e", LINK + "00830008 00070002")),
}


@pytest.mark.parametrize("case", MALFORMED)
def test_malformed_is_a_protocol_error(case):
    protocol, octets = MALFORMED[case]
    assert refusal(octets, protocol) == ErrorCode.PROTOCOL_ERROR


def test_unknown_parameters_are_skipped():
    assert Codec(IUA).decode(raw("0301", "7fff0005 01000000 00110008 00000007")).asp_id == 7


@pytest.mark.parametrize(
    "message",
    [
        Message(Type.LINK_STATUS_START_REPORTING, 1),
        Message(Type.ESTABLISH_REQUEST),
        Message(Type.ESTABLISH_REQUEST, 2**32),
        Message(Type.ESTABLISH_REQUEST, 1, tei=128),
        Message(Type.DATA_REQUEST, 1),
        Message(Type.DATA_REQUEST, 1, data=bytes(65532)),
        Message(Type.ASP_ACTIVE, iids=(1, "a")),
    ],
)
def test_what_iua_cannot_carry_is_refused(message):
    with pytest.raises(ValueError, match=r"has no|needs|out of range|cannot share"):
        Codec(IUA).encode(message)


@pytest.mark.parametrize(("profile", "sent"), [(RFC, "0008"), (RU, "0005")])
def test_iua_39_tei_query_is_sent_by_profile_and_its_dlci_ignored(profile, sent):
    query, codec = Message(Type.TEI_QUERY_REQUEST, 1), Codec(IUA, profile)
    assert codec.encode(query) == raw(sent, HEADER)
    assert codec.decode(raw("0005", "00010008 00000001 00050008 fcff0000")) == query
    assert codec.mismatch is None
    assert codec.decode(raw("0008", "00010008 00000001 00050008 fcff0000")) == query
    assert codec.mismatch == (None if profile is RFC else 'profile = "rfc"')


@pytest.mark.parametrize("kind", sorted(MPH))
def test_v5ua_03_link_messages_send_a_zero_dlci_and_ignore_it(kind):
    message, codec = random_message(random.Random(3), kind, V5UA)._replace(iid=0x40), Codec(V5UA)
    octets = codec.encode(message)
    assert octets[8:24] == h(LINK)
    assert codec.encode(message._replace(sapi=63, tei=5, efa=8176)) == octets
    for dlci in "00000000", "fce11ff0":
        assert codec.decode(octets[:20] + h(dlci) + octets[24:]) == message


@pytest.mark.parametrize(
    ("kind", "code"), [(Type.SA_BIT_SET_CONFIRM, "0e0f"), (Type.SA_BIT_STATUS_REQUEST, "0e10")]
)
def test_v5ua_16_the_bit_value_is_sent_as_0_and_ignored(kind, code):
    assert Codec(V5UA).encode(Message(kind, 0x40, sa7=1)) == raw(code, LINK + "00830008 00070000")
    assert Codec(V5UA).decode(raw(code, LINK + "00830008 0007ffff")) == Message(kind, 0x40)


@pytest.mark.parametrize(
    ("ours", "cls", "tags", "advice"),
    [
        (RFC, "0e", ("81", "82"), None),
        (RFC, "09", ("81", "82"), "v5ptm_class = 9"),
        (RFC, "09", ("05", "11"), 'profile = "ru-2009"'),
        (RFC, "0e", ("05", "11"), 'profile = "ru-2009" and v5ptm_class = 14'),
        (RU, "09", ("05", "11"), None),
        (RU, "0e", ("05", "11"), "v5ptm_class = 14"),
        (RU, "0e", ("81", "82"), 'profile = "rfc"'),
        (RU, "09", ("81", "82"), 'profile = "rfc" and v5ptm_class = 9'),
    ],
)
def test_both_classes_and_tag_sets_are_accepted_and_a_mismatch_named(ours, cls, tags, advice):
    codec = Codec(V5UA, ours)
    octets = raw(f"{cls}0d", f"00010008 00000040 00{tags[0]}0008 00010000 00{tags[1]}0008 00000001")
    assert codec.decode(octets) == LINK_DOWN
    assert codec.mismatch == advice


@pytest.mark.parametrize(
    ("message", "number", "parameter"),
    [
        (Message(Type.SA_BIT_SET_REQUEST, 1, sa7=1), "0e", "00120008 00070001"),
        (Message(Type.ERROR_INDICATION, 1, error_reason=ErrorReason.OVERLOAD), "12", "00130008 00000001"),
    ],
)
def test_ru_2009_tags_and_the_class_switch(message, number, parameter):
    switched = Profile.named("ru-2009", v5ptm_class=14)
    assert Codec(V5UA, RU).encode(message) == raw(f"09{number}", HEADER + parameter)
    assert Codec(V5UA, switched).encode(message) == raw(f"0e{number}", HEADER + parameter)
    assert Codec(V5UA, RFC).decode(raw(f"09{number}", HEADER + parameter)) == message


@pytest.mark.parametrize("profile", [RFC, RU])
def test_tag_0x11_is_the_asp_identifier_outside_v5ptm(profile):
    codec = Codec(V5UA, profile)
    assert codec.decode(raw("0301", "00110008 00000001")) == Message(Type.ASP_UP, asp_id=1)
    assert codec.mismatch is None


@pytest.mark.parametrize(
    ("profile", "types", "assigned"),
    [
        (RFC, (2, 3, 4), 0),
        (RU, (3, 4, 4), 1),
        (Profile.named("ru-2009", tei_numbering="rfc"), (2, 3, 4), 0),
        (Profile.named("rfc", tei_numbering="ru-2009"), (3, 4, 4), 1),
    ],
)
def test_tei_status_numbering(profile, types, assigned):
    encode = Codec(IUA, profile).encode
    assert encode(Message(Type.TEI_STATUS_REQUEST, 1)) == raw(f"{types[0]:04x}", HEADER)
    for kind, number in (Type.TEI_STATUS_CONFIRM, types[1]), (Type.TEI_STATUS_INDICATION, types[2]):
        for status, value in (TeiStatus.ASSIGNED, assigned), (TeiStatus.UNASSIGNED, assigned + 1):
            expected = raw(f"{number:04x}", f"{HEADER} 00100008 {value:08x}")
            assert encode(Message(kind, 1, tei_status=status)) == expected


def test_tei_status_request_2_is_always_accepted_and_3_only_as_printed():
    rfc, ru = Codec(IUA, RFC), Codec(IUA, RU)
    assert ru.decode(raw("0002", HEADER)) == Message(Type.TEI_STATUS_REQUEST, 1)
    assert ru.mismatch == 'tei_numbering = "rfc"'
    with pytest.raises(DecodeError):
        rfc.decode(raw("0003", HEADER))
    assert rfc.mismatch == 'profile = "ru-2009"'


@pytest.mark.parametrize(("profile", "meaning"), [(RFC, TeiStatus.UNASSIGNED), (RU, TeiStatus.ASSIGNED)])
def test_tei_status_1_is_read_by_profile_and_never_guessed(profile, meaning):
    codec = Codec(IUA, profile)
    assert codec.decode(raw("0004", HEADER + "00100008 00000001")).tei_status is meaning
    assert codec.mismatch is None


@pytest.mark.parametrize("profile", [RFC, RU])
def test_misprints_and_rfc_3057_forms_are_tolerated(profile):
    codec, blocking = Codec(V5UA, profile), Message(Type.ERROR, error_code=0x0D)
    assert codec.encode(blocking) == raw("0000", "000c0008 0000000d")
    assert codec.decode(raw("0000", "000c0008 0000003d")) == blocking
    for parameter, reason in ("", None), ("000a0004", b""), ("000a0008 00000001", h("00000001")):
        assert codec.decode(raw("0302", parameter)).down_reason == reason
        assert codec.encode(Message(Type.ASP_DOWN_ACK, down_reason=reason)) == raw("0305", parameter)
    assert codec.decode(raw("0001", "000d0008 00010001")).status is Status.AS_DOWN
    last_port = Message(Type.ESTABLISH_REQUEST, 0x50, efa=8175)
    assert codec.decode(codec.encode(last_port)) == last_port
    assert codec.mismatch is None
