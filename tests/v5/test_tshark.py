"""tshark reads V5 messages, elements and code points as we meant them."""

import re
import subprocess

import pytest

from ag.datalink import Frame, FrameType, wrap
from ag.events import FrameSeen
from ag.v5 import Message, Protocol, Type, codes
from ag.v5 import elements as ie
from ag.v5.addresses import COMMON, BccReference, IsdnPort, LinkAddress, LogicalCChannel, PstnPort
from ag.v5.codes import AckRequest, ErrorCause, Pulse, Steady, Suppression
from tests.support import needs, tshark

ADDRESSES = {
    Protocol.PSTN: (PstnPort(300), {"pstn_address": 1, "pstn_low_address": 44}),
    Protocol.CONTROL: (IsdnPort(200), {"isdn_address": 1, "isdn_low_address": 72}),
    Protocol.BCC: (BccReference(100), {"bcc_address": 1, "bcc_low_address": 36}),
    Protocol.PROTECTION: (LogicalCChannel(258), {"prot_address": 1, "prot_low_address": 2}),
    Protocol.LINK_CONTROL: (LinkAddress(7), {"link_address": 0, "link_low_address": 7}),
}
PULSES = ie.PulsedSignal(Pulse.METER_PULSE, 9, 3, Suppression.BY_LINE_SIGNAL, AckRequest.AFTER_EACH_PULSE)
PULSE_FIELDS = {
    "suppression_indicator": 2,
    "pulse_duration": 9,
    "ack_request_indicator": 1,
    "number_of_pulses": 3,
}
MISSING = ErrorCause.MANDATORY_ELEMENT_MISSING

# tshark 4.0 skips a one-octet element unless its value is 0, and reads nothing inside the opaque ones
# or the multi-slot maps. It names Attenuation, but cannot dissect it: it takes the length for an identifier.
ELEMENTS = [
    (Type.ESTABLISH, ie.LineInformation(0), {"line_info": 0}),
    (Type.STATUS, ie.State(0), {"state": 0}),
    (Type.SIGNAL, ie.AutonomousSignallingSequence(0), {"auto_signalling_sequence": 0}),
    (Type.SIGNAL, ie.SequenceResponse(0), {"sequence_response": 0}),
    (Type.SIGNAL, ie.PulseNotification(), {"pulse_notification": 0xC0}),
    (Type.SIGNAL_ACK, ie.SequenceNumber(99), {"pstn_sequence_number": 99}),
    (Type.ESTABLISH, ie.CadencedRinging(5), {"cadenced_ring": 5}),
    (Type.SIGNAL, ie.PulsedSignal(Pulse.REGISTER_RECALL), {"pulse_type": 0xF6}),
    (Type.SIGNAL, ie.PulsedSignal(Pulse.INITIAL_RING, 4), {"pulse_type": 0xF9, "pulse_duration": 4}),
    (Type.SIGNAL, PULSES, {"pulse_type": 0xF8} | PULSE_FIELDS),
    (Type.ESTABLISH, ie.SteadySignal(Steady.OFF_HOOK), {"steady_signal": 4}),
    (Type.SIGNAL, ie.DigitSignal(10, ack=True), {"digit_info": 10, "digit_ack": 1}),
    (Type.SIGNAL, ie.DigitSignal(7), {"digit_info": 7, "digit_ack": 0}),
    (
        Type.PROTOCOL_PARAMETER,
        ie.RecognitionTime(Steady.ON_HOOK, 33),
        {"steady_signal": 5, "duration_type": 33},
    ),
    (
        Type.PROTOCOL_PARAMETER,
        ie.EnableAutonomousAcknowledge(Steady.OFF_HOOK, PULSES),
        {"steady_signal": 4, "pulse_type": 0xF8} | PULSE_FIELDS,
    ),
    (
        Type.PROTOCOL_PARAMETER,
        ie.EnableAutonomousAcknowledge(Steady.OFF_HOOK, ie.SteadySignal(Steady.STOP_RINGING)),
        {"steady_signal": "0x04,0x0e"},
    ),
    (Type.PROTOCOL_PARAMETER, ie.DisableAutonomousAcknowledge(Steady.OFF_HOOK), {"steady_signal": 4}),
    (Type.STATUS, ie.Cause(ErrorCause.WRONG_STATE), {"cause_type": 11}),
    (Type.SIGNAL, ie.ResourceUnavailable(bytes(ie.CadencedRinging(1))), {"info_length": 3}),
    (Type.SIGNAL, ie.EnableMetering(b"\x81"), {"info_length": 1}),
    (Type.SIGNAL, ie.MeteringReport(b"\x81\x82\x83"), {"info_length": 3}),
    (Type.SIGNAL, ie.Attenuation(b"\x81"), None),
    (Type.PORT_CONTROL, ie.PerformanceGrading(0), {"performance_grading": 0}),
    (Type.COMMON_CONTROL, ie.ControlRejectionCause(0), {"cp_rejection_cause": 0}),
    (
        Type.PORT_CONTROL,
        ie.ControlFunctionElement(codes.PortFunction.BLOCK),
        {"control_function_element": 0x13},
    ),
    (
        Type.COMMON_CONTROL,
        ie.ControlFunctionId(codes.CommonFunction.RESTART_REQUEST),
        {"control_function": 16},
    ),
    (Type.COMMON_CONTROL, ie.Variant(77), {"variant": 77}),
    (
        Type.COMMON_CONTROL,
        ie.InterfaceId(0x012345),
        {"interface_up_id": 1, "interface_id": 0x23, "interface_low_id": 0x45},
    ),
    (Type.LINK_CONTROL, ie.LinkControlFunction(codes.LinkFunction.ID_REJ), {"link_control_function": 3}),
    (Type.AUDIT, ie.UserPortId(PstnPort(300)), {"pstn_user_port_id": 1, "pstn_user_port_id_lower": 44}),
    (Type.AUDIT, ie.UserPortId(IsdnPort(200)), {"isdn_user_port_id": 1, "user_port_id_lower": 72}),
    (Type.ALLOCATION, ie.IsdnPortChannel(30), {"isdn_user_port_ts_num": 30}),
    (Type.ALLOCATION, ie.V5Timeslot(9, 17, True), {"V5_ln_id": 9, "v5_time_slot": 17, "override": 1}),
    (Type.AUDIT, ie.V5Timeslot(9, 31), {"V5_ln_id": 9, "v5_time_slot": 31, "override": 0}),
    (
        Type.ALLOCATION,
        ie.MultiSlotMap(9, frozenset({1, 31}), frozenset({8})),
        {"V5_ln_id": 9, "info_length": 9},
    ),
    (Type.ALLOCATION_REJECT, ie.RejectCause(codes.BccReject.PORT_BLOCKED), {"reject_cause_type": 6}),
    (Type.BCC_PROTOCOL_ERROR, ie.BccErrorCause(MISSING, b"\x20\x40"), {"bcc_protocol_cause": 7}),
    (Type.AUDIT_COMPLETE, ie.ConnectionIncomplete(2), {"connection_incomplete_reason": 0x82}),
    (Type.SWITCH_OVER_COM, ie.ProtectionSequenceNumber(99), {"sequence_number": 99}),
    (Type.SWITCH_OVER_COM, ie.PhysicalCChannel(2, 16), {"V5_ln_id": 2, "v5_time_slot": 16}),
    (Type.SWITCH_OVER_REJECT, ie.ProtectionRejectionCause(4), {"rejection_cause": 4}),
    (
        Type.PROTECTION_PROTOCOL_ERROR,
        ie.ProtectionErrorCause(MISSING, b"\x19\x51"),
        {"error_cause": 7, "diagnostic_message": 0x19, "diagnostic_element": 0x51},
    ),
]


def case(kind, elements=(), fields=()):
    address, meant = ADDRESSES[Message(kind, COMMON).protocol]
    return Message(kind, address, elements), {"msg_type": kind, **meant, **dict(fields)}


def seen(message):
    frame = Frame(*divmod(message.protocol, 128), True, FrameType.I, info=bytes(message))
    return FrameSeen(0.0, "an", 16, True, True, True, wrap(message.protocol, bytes(frame)))


def test_the_samples_cover_every_element():
    assert {type(sample) for _, sample, _ in ELEMENTS} == {
        k for ids in ie.BY_ID.values() for k in ids.values()
    }


def test_every_message_and_element(tmp_path):
    cases = [case(kind) for kind in Type]
    for kind, element, fields in ELEMENTS:
        if fields is not None:
            identifier = {} if element.ID & 0x80 else {"info_element": element.ID}
            cases.append(case(kind, (element,), identifier | fields))
    path = tshark.write_capture(tmp_path / "v5.pcapng", [seen(message) for message, _ in cases])
    packets = tshark.decode(path, ["_ws.malformed", *(f"v52.{name}" for _, meant in cases for name in meant)])
    wrong = [
        (message, name, packet.get(f"v52.{name}"))
        for packet, (message, meant) in zip(packets, cases, strict=True)
        for name, value in meant.items()
        if packet.get(f"v52.{name}") != value or "_ws.malformed" in packet
    ]
    assert not wrong, "\n".join(map(str, wrong))


@pytest.fixture(scope="module")
def labels():
    values = subprocess.check_output([needs.program("tshark", "tshark"), "-G", "values"]).splitlines()
    rows = [row.decode().split("\t") for row in values if row.startswith(b"V\tv52.")]
    return {(field[4:], int(value, 0)): label for _, field, value, label in rows}


def test_both_know_the_same_elements(labels):
    ours = {identifier for identifiers in ie.BY_ID.values() for identifier in identifiers}
    assert {code for field, code in labels if field == "info_element"} == ours
    assert labels["info_element", ie.Attenuation.ID] == "Attenuation"


def test_message_types_have_the_same_names(labels):
    def letters(name):
        return re.sub("[^a-z]|^bcc|^protection|(?<=ack)nowledge|(?<=req)uest", "", name.lower())

    theirs = {code: letters(label) for (field, code), label in labels.items() if field == "msg_type"}
    assert theirs == {kind: letters(kind.name) for kind in Type}


@pytest.mark.parametrize(
    ("field", "names"),
    [
        ("steady_signal", Steady),
        ("pulse_type", Pulse),
        ("line_info", codes.LineCondition),
        ("control_function_element", codes.PortFunction),
        ("control_function", codes.CommonFunction),
        ("cp_rejection_cause", codes.VariantRejection),
        ("link_control_function", codes.LinkFunction),
        ("reject_cause_type", codes.BccReject),
        ("connection_incomplete_reason", codes.Incomplete),
        ("rejection_cause", codes.SwitchOverRejection),
    ],
)
def test_both_know_the_same_code_points(labels, field, names):
    assert {code & 0x7F for name, code in labels if name == field} == set(names)
