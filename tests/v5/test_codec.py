import contextlib
import random

import pytest

from ag.v5 import DecodeError, Message, Protocol, Type, describe
from ag.v5 import elements as ie
from ag.v5.addresses import COMMON, BccReference, IsdnPort, LinkAddress, LogicalCChannel, PstnPort
from ag.v5.codes import ErrorCause, Pulse, Steady
from tests.v5.test_tshark import ELEMENTS, case

WORKED = {
    "48FCE312 210186": (
        Message(Type.COMMON_CONTROL, COMMON, (ie.ControlFunctionId(6),)),
        "COMMON CONTROL: request variant and interface ID",
    ),
    "48FCE312 210187 220181 2303012345": (
        Message(
            Type.COMMON_CONTROL, COMMON, (ie.ControlFunctionId(7), ie.Variant(1), ie.InterfaceId(0x12345))
        ),
        "COMMON CONTROL: variant and interface ID, variant 1, interface 74565",
    ),
    "48010510 200191": (
        Message(Type.PORT_CONTROL, PstnPort(5), (ie.ControlFunctionElement(0x11),)),
        "PORT CONTROL port 5: unblock",
    ),
    "48010500 030184": (
        Message(Type.ESTABLISH, PstnPort(5), (ie.SteadySignal(Steady.OFF_HOOK),)),
        "ESTABLISH port 5: off hook",
    ),
    "48010502 000180 040187": (
        Message(Type.SIGNAL, PstnPort(5), (ie.SequenceNumber(0), ie.DigitSignal(7))),
        "SIGNAL port 5: sn 0, digit 7",
    ),
    "48032C02 000181 0203F80283": (
        Message(Type.SIGNAL, PstnPort(300), (ie.SequenceNumber(1), ie.PulsedSignal(Pulse.METER_PULSE, 2, 3))),
        "SIGNAL port 300: sn 1, pulsed meter pulse x3",
    ),
    "4801050D 95 13028B02": (
        Message(Type.STATUS, PstnPort(5), (ie.State(5), ie.Cause(ErrorCause.WRONG_STATE, b"\2"))),
        "STATUS port 5: AN5, wrong state [02]",
    ),
    "48000120 40020105 42020103": (
        Message(Type.ALLOCATION, BccReference(1), (ie.UserPortId(PstnPort(5)), ie.V5Timeslot(1, 3))),
        "ALLOCATION ref 1: port 5, link 1 ts 3",
    ),
    "48000220 40020491 410181 42020225": (
        Message(
            Type.ALLOCATION,
            BccReference(2),
            (ie.UserPortId(IsdnPort(200)), ie.IsdnPortChannel(1), ie.V5Timeslot(2, 5, override=True)),
        ),
        "ALLOCATION ref 2: ISDN port 200, B1, link 2 ts 5 override",
    ),
    "48012423 40020491 4309028000000200000180": (
        Message(
            Type.DE_ALLOCATION,
            BccReference(100),
            (ie.UserPortId(IsdnPort(200)), ie.MultiSlotMap(2, frozenset({1, 31}), frozenset({7, 8}))),
        ),
        "DE-ALLOCATION ref 100: ISDN port 200, link 2 ts 1+31",
    ),
    "48800128": (Message(Type.AN_FAULT, BccReference(1, from_an=True)), "AN FAULT AN ref 1"),
    "48000230 300180": (
        Message(Type.LINK_CONTROL, LinkAddress(2), (ie.LinkControlFunction(0),)),
        "LINK CONTROL link 2: FE-IDReq",
    ),
    "48000119 500180 51020210": (
        Message(
            Type.SWITCH_OVER_COM,
            LogicalCChannel(1),
            (ie.ProtectionSequenceNumber(0), ie.PhysicalCChannel(2, 16)),
        ),
        "SWITCH-OVER COM C-channel 1: sn 0, link 2 ts 16",
    ),
}


@pytest.mark.parametrize("text", WORKED)
def test_worked_frames(text):
    octets, (message, line) = bytes.fromhex(text), WORKED[text]
    assert (bytes(message), Message.from_bytes(octets), describe(octets)) == (octets, message, line)
    message.check()


def test_every_element_survives_a_round_trip_and_has_words():
    for kind, element, _ in ELEMENTS:
        message, _ = case(kind, (element,))
        assert Message.from_bytes(bytes(message)) == message
        assert "element [" not in describe(bytes(message))


@pytest.mark.parametrize(
    "text",
    [
        "48010500 7702AABB D3 030184",
        "48010507 030184",
        "48ABCD7F 0100 99",
        "48010500 0300",
        "48010500 0301BF",
    ],
)
def test_what_we_do_not_know_is_sent_as_it_came(text):
    assert bytes(Message.from_bytes(bytes.fromhex(text))) == bytes.fromhex(text)


def test_lookup_is_lenient_about_order_extension_bits_and_surplus():
    message = Message.from_bytes(bytes.fromhex("48010502 7700 03020599 000103"))
    message.check()
    assert (message[ie.SequenceNumber].value, ie.DigitSignal in message) == (3, False)
    assert message.get(ie.SteadySignal).value is Steady.ON_HOOK


PORT, REFERENCE = PstnPort(5), BccReference(1)


@pytest.mark.parametrize(
    ("text", "protocol", "cause", "address", "diagnostic"),
    [
        ("480105", "PSTN", None, None, ""),
        ("08010500", "PSTN", None, PORT, "00"),
        ("08000120", "BCC", "BAD_DISCRIMINATOR", REFERENCE, ""),
        ("48049100", "PSTN", "BAD_ADDRESS", None, ""),
        ("48010507", "PSTN", "UNKNOWN_MESSAGE_TYPE", PORT, "07"),
        ("48010507 03", "PSTN", "UNKNOWN_MESSAGE_TYPE", PORT, "07"),
        ("48010520", "PSTN", "UNKNOWN_MESSAGE_TYPE", PORT, "20"),
        ("4800017F", "BCC", "UNKNOWN_MESSAGE_TYPE", REFERENCE, "7f"),
        ("48010502 040187", "PSTN", "MANDATORY_ELEMENT_MISSING", PORT, "0200"),
        ("48010502 000180", "PSTN", "MANDATORY_ELEMENT_MISSING", PORT, "0203"),
        ("48010503 0000", "PSTN", "BAD_MANDATORY_ELEMENT", PORT, "0300"),
        ("48010503 0001", "PSTN", "BAD_MANDATORY_ELEMENT", PORT, "0300"),
        ("48010500 030584", "PSTN", "BAD_OPTIONAL_ELEMENT", PORT, "0003"),
        ("48010503 000180 000181", "PSTN", "MANDATORY_ELEMENT_REPEATED", PORT, "0300"),
        ("48000120 40020105", "BCC", "MANDATORY_ELEMENT_MISSING", REFERENCE, "2042"),
        ("48000120 40020491 42020103", "BCC", "MANDATORY_ELEMENT_MISSING", REFERENCE, "2041"),
        ("48000120 400104 42020103", "BCC", "BAD_MANDATORY_ELEMENT", REFERENCE, "2040"),
        ("48FCE312 210187 220181", "CONTROL", "MANDATORY_ELEMENT_MISSING", COMMON, "1223"),
        ("48000119 500180", "PROTECTION", "MANDATORY_ELEMENT_MISSING", LogicalCChannel(1), "1951"),
    ],
)
def test_an_error_has_what_the_answer_needs(text, protocol, cause, address, diagnostic):
    with pytest.raises(DecodeError) as caught:
        Message.from_bytes(bytes.fromhex(text), Protocol[protocol]).check()
    error = caught.value
    assert (error.cause, error.address) == (cause and ErrorCause[cause], address)
    assert error.diagnostic.hex() == diagnostic


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        (PstnPort, [32768]),
        (IsdnPort, [-1]),
        (BccReference, [8192]),
        (ie.SequenceNumber, [128]),
        (ie.State, [16]),
        (ie.DigitSignal, [16]),
        (ie.InterfaceId, [1 << 24]),
        (ie.V5Timeslot, [1, 32]),
        (ie.PulsedSignal, [Pulse.METER_PULSE, 0, 32]),
        (ie.Attenuation, [bytes(256)]),
    ],
)
def test_what_the_wire_cannot_hold_is_refused(kind, arguments):
    with pytest.raises(ValueError, match="must be 0 to"):
        kind(*arguments)


def arbitrary(rng):
    kind = rng.choice([*Type, rng.randrange(256)])
    ids = [*ie.BY_ID.get(Message(kind, COMMON).protocol, ()), rng.randrange(256)]
    octets = bytearray((0x48, *rng.randbytes(2), kind))
    for first in rng.choices(ids, k=rng.randrange(5)):
        data = rng.randbytes(rng.choice([0, 1, 1, 2, 3, 4, 9, 255]))
        octets += bytes((first | rng.randrange(16),)) if first & 0x80 else bytes((first, len(data))) + data
    if rng.random() < 0.2:
        octets[rng.randrange(len(octets))] = rng.randrange(256)
    return bytes(octets[: rng.choice([None, None, None, rng.randrange(12)])])


def test_arbitrary_octets_are_refused_or_survive_a_round_trip():
    rng, read = random.Random(5), 0
    for _ in range(6000):
        octets = arbitrary(rng)
        line = describe(octets)
        assert line.isprintable()
        assert len(line) < 500
        with contextlib.suppress(DecodeError):
            message = Message.from_bytes(octets, rng.choice([None] * 20 + [*Protocol]))
            read += 1
            assert Message.from_bytes(bytes(message)) == message
            message.check()
    assert 2000 < read < 5000
