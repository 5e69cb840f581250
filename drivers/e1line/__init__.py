"""E1 lines: one interface, and the drivers behind it."""

from e1line.bert import Bert, BertResult
from e1line.clock import Clock, FakeClock
from e1line.dahdi import DahdiLine
from e1line.e1d import E1dLine
from e1line.frames import FramesLine
from e1line.line import Alarm, BitError, Capability, Channel, Counters, Defect, Line, LineError, Loopback
from e1line.pairs import frame_pair, virtual_pair
from e1line.virtual import VirtualLine

__all__ = [
    "Alarm",
    "Bert",
    "BertResult",
    "BitError",
    "Capability",
    "Channel",
    "Clock",
    "Counters",
    "DahdiLine",
    "Defect",
    "E1dLine",
    "FakeClock",
    "FramesLine",
    "Line",
    "LineError",
    "Loopback",
    "VirtualLine",
    "frame_pair",
    "virtual_pair",
]
