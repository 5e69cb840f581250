"""The part of DAHDI's user-space ABI that the driver uses, under the names of dahdi/user.h."""

import enum
import fcntl
from ctypes import Structure, c_char, c_int, c_uint32, sizeof

CHANNEL_DEVICE = "/dev/dahdi/channel"
CONTROL_DEVICE = "/dev/dahdi/ctl"

ELAST = 500
"""The errno of a read or write while an event waits to be fetched."""
MAX_NUM_BUFS = 32
MAX_BUF_SPACE = 32768
MAX_EVENTSIZE = 64
POLICY_IMMEDIATE = 0
IOMUX_WRITEEMPTY = 0x004
IOMUX_NOWAIT = 0x100


class Event(enum.IntEnum):
    NONE = 0
    ALARM = 4
    NOALARM = 5
    ABORT = 6
    OVERRUN = 7
    BADFCS = 8
    REMOVED = 20


class AlarmBit(enum.IntFlag):
    RECOVER = 0x001
    YELLOW = 0x004
    RED = 0x008
    BLUE = 0x010
    LOS = 0x100
    LFA = 0x200
    LMFA = 0x400


class Maint(enum.IntEnum):
    NONE = 0
    LOCALLOOP = 1
    NETWORKLINELOOP = 2
    FAS_DEFECT = 6
    MULTI_DEFECT = 7
    CRC_DEFECT = 8
    BIPOLAR_DEFECT = 11
    NETWORKPAYLOADLOOP = 13


def _fields(kind: type, names: str) -> list[tuple[str, type]]:
    return [(name, kind) for name in names.split()]


class BufferInfo(Structure):
    _fields_ = _fields(c_int, "txbufpolicy rxbufpolicy numbufs bufsize readbufs writebufs")


class MaintInfo(Structure):
    _fields_ = _fields(c_int, "spanno command")


class SpanInfo(Structure):
    _layout_ = "ms"  # what ctypes calls any packed layout
    _pack_ = 1
    _fields_ = (
        ("spanno", c_int),
        ("name", c_char * 20),
        ("desc", c_char * 40),
        *_fields(c_int, "alarms txlevel rxlevel bpvcount crc4count ebitcount fascount"),
        *_fields(c_uint32, "fecount cvcount becount prbs errsec"),
        *_fields(c_int, "irqmisses syncsrc numchans totalchans totalspans lbo lineconfig"),
        *_fields(c_char * 40, "lboname location manufacturer devicetype"),
        *_fields(c_int, "irq linecompat"),
        ("spantype", c_char * 6),
    )

    def errors(self) -> dict[str, int]:
        """The totals, by their names in `Counters`. DAHDI's own drivers count a bad FAS in `fecount`."""
        fas = self.fascount or self.fecount
        return {"fas_errors": fas, "crc4_errors": self.crc4count, "e_bit_errors": self.ebitcount}


_WRITE, _READ = 1, 2  # as on x86, Arm and RISC-V


def _request(direction: int, number: int, size: int = sizeof(c_int)) -> int:
    return direction << 30 | size << 16 | 0xDA << 8 | number


class Ioctl(enum.IntEnum):
    GETEVENT = _request(_READ, 8)
    IOMUX = _request(_READ | _WRITE, 9)
    SPANSTAT = _request(_READ | _WRITE, 10, sizeof(SpanInfo))
    MAINT = _request(_WRITE, 11, sizeof(MaintInfo))
    SET_BUFINFO = _request(_WRITE, 27, sizeof(BufferInfo))
    AUDIOMODE = _request(_WRITE, 32)
    SPECIFY = _request(_WRITE, 38)


def int_ioctl(fd: int, request: Ioctl, value: int = 0) -> int:
    """Pass an int by reference, and return what the kernel left in it."""
    argument = c_int(value)
    fcntl.ioctl(fd, request, argument)
    return argument.value


def span_status(control: int, number: int) -> SpanInfo:
    info = SpanInfo(spanno=number)
    fcntl.ioctl(control, Ioctl.SPANSTAT, info)
    return info
