"""E1 lines: one interface, and the drivers behind it."""

from e1line.clock import Clock, FakeClock
from e1line.frames import FramesLine
from e1line.line import Alarm, Capability, Channel, Counters, Defect, Line, LineError
from e1line.pairs import frame_pair, virtual_pair
from e1line.virtual import VirtualLine

__all__ = [
    "Alarm",
    "Capability",
    "Channel",
    "Clock",
    "Counters",
    "Defect",
    "FakeClock",
    "FramesLine",
    "Line",
    "LineError",
    "VirtualLine",
    "frame_pair",
    "virtual_pair",
]
