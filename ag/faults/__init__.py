"""Faults on demand. A gateway that uses none pays nothing for them. Call these on the target's loop."""

from ag.faults.fault import Fault, FaultError
from ag.faults.line import bit_errors, crc4_errors, cross, defect, slips, stuck_sa7
from ag.faults.rules import Action, Corrupt, Delay, Direction, Drop, Duplicate, Replace, Rule
from ag.faults.traffic import (
    abort,
    frame_is,
    frames,
    message_is,
    messages,
    send_frame,
    send_message,
    silence,
    withhold_ack,
)

__all__ = [
    "Action",
    "Corrupt",
    "Delay",
    "Direction",
    "Drop",
    "Duplicate",
    "Fault",
    "FaultError",
    "Replace",
    "Rule",
    "abort",
    "bit_errors",
    "crc4_errors",
    "cross",
    "defect",
    "frame_is",
    "frames",
    "message_is",
    "messages",
    "send_frame",
    "send_message",
    "silence",
    "slips",
    "stuck_sa7",
    "withhold_ack",
]
