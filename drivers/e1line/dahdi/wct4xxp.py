"""Sa7 on cards of the `wct4xxp` kernel driver, through the framer's registers. Not run on a card.

The kernel driver reaches the framer over a local bus behind two PCI registers, and holds a lock for a whole
access. We get that lock for one step at a time, so its interrupt can cut in anywhere: see docs/sa7.md.
"""

import contextlib
import errno
import fcntl
import struct
from collections.abc import Iterator
from typing import Protocol

from e1line.dahdi.abi import Ioctl, SpanInfo
from e1line.line import LineError

_REG = struct.Struct("II")  # struct t4_reg
GET_REG, SET_REG = (0x4000DA00 | _REG.size << 16 | number for number in (61, 62))
_ANSWERED_WITH_RAI = 0x01 | 0x08 | 0x10 | 0x20  # DAHDI_ALARM_RECOVER, RED, BLUE and NOTOPEN

# PCI registers, and the bits of LADDR
_VERSION, _LADDR, _LDATA = 6, 10, 11
_SELECT, _FIRST_FOUR, _READ, _WRITE = 1 << 10, 1 << 14, 1 << 15, 1 << 16
_FAMILY = 0xC01A  # the top half of VERSION, in every generation

# Framer registers, none of which changes by being read, and their bits
_FMR1, _XSW, _FRS0, _RSW = 0x1D, 0x20, 0x4C, 0x4E
_T1_MODE = 0x10  # FMR1
_SA7, _XRA = 0x02, 0x20  # XSW; RSW is taken to have Sa7 in the same place
_LMFA, _NMF = 0x02, 0x04  # FRS0: multiframe alignment lost, and not found in 400 ms

_AGREEING = 3  # two interrupts can spoil two reads alike
MAX_READS = 16
MAX_WRITES = 8


def check_driver(kernel_driver: str | None) -> None:
    """Call before the first ioctl: other card drivers give the same numbers other meanings."""
    if kernel_driver != "wct4xxp":
        found = f"belongs to {kernel_driver!r}" if kernel_driver else "has no card driver"
        raise LineError(
            f'sa7 = "wct4xxp" needs a card on the wct4xxp kernel driver, and this span {found}; '
            'remove that setting, or use an icE1usb with driver = "e1d"'
        )


class Bus(Protocol):
    """One card's PCI registers, by number. Each call is atomic, and raises only `LineError`."""

    def read(self, register: int) -> int: ...

    def write(self, register: int, value: int) -> None: ...

    def in_alarm(self) -> bool:
        """Whether the kernel driver has the span in an alarm that it answers with RAI."""


class IoctlBus:
    """Through `fd`, an open channel of the span. The caller owns it, and has called `check_driver`."""

    def __init__(self, fd: int) -> None:
        self._fd = fd

    def read(self, register: int) -> int:
        with _explained():
            return int(_REG.unpack(fcntl.ioctl(self._fd, GET_REG, _REG.pack(register, 0)))[1])

    def write(self, register: int, value: int) -> None:
        with _explained():
            fcntl.ioctl(self._fd, SET_REG, _REG.pack(register, value))

    def in_alarm(self) -> bool:
        info = SpanInfo()  # span 0 is the channel's own
        with _explained():
            fcntl.ioctl(self._fd, Ioctl.SPANSTAT, info)
        return bool(info.alarms & _ANSWERED_WITH_RAI)


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "check with `e1ag lines` that the span is still there"
        if error.errno == errno.ENOTTY:
            remedy = "this wct4xxp has no register access; upgrade DAHDI, or remove the sa7 setting"
        raise LineError(f"cannot reach the card's registers: {error.strerror}; {remedy}") from error


class Framer:
    """The Sa7 bits of one span. `local_span` counts from 1 on its card. Every call may raise `LineError`."""

    def __init__(self, bus: Bus, local_span: int) -> None:
        if not 1 <= local_span <= 8:
            raise LineError(f"a wct4xxp card has no span {local_span}; they count from 1 to 8 at most")
        version = bus.read(_VERSION)
        if version >> 16 != _FAMILY:
            raise LineError(
                f"the card gives {version:#010x} as its version, which is no known generation of "
                "wct4xxp card; reload its driver, or remove the sa7 setting"
            )
        unit = local_span - 1
        self._bus = bus
        self._base = (unit & 3) << 8 | (_FIRST_FOUR if unit < 4 else 0)
        self._sa7 = 1
        self._unmended: int | None = None  # XSW as it should be, while a write is not yet seen to be good
        if self._read(_FMR1, _T1_MODE):
            raise LineError(
                f"span {local_span} of the card is not in E1 mode, so it has no Sa bits; "
                "load wct4xxp with default_linemode=e1, and run dahdi_cfg"
            )

    def set_sa7(self, value: int) -> None:
        if value not in (0, 1):
            raise LineError(f"cannot send {value!r} as Sa7; give 0 or 1")
        self._sa7 = 1  # a 0 that was refused must not come back with `restore`
        self._put(value)
        self._sa7 = value

    def received_sa7(self) -> int:
        return 1 if self._read(_RSW, _SA7) else 0

    def restore(self) -> None:
        """Put Sa7 back if the kernel driver has rewritten XSW. Writes nothing to the framer otherwise."""
        self._put(self._sa7)

    def _put(self, sa7: int) -> None:
        was_in_alarm = self._bus.in_alarm()
        found = self._read(_XSW)
        wanted = (found if self._unmended is None else self._unmended) & ~_SA7 | sa7 * _SA7
        if found != wanted:
            self._unmended = wanted
            # With the span in no alarm, a remote alarm is the driver's answer to a missing multiframe.
            forced = not (was_in_alarm or self._bus.in_alarm()) and wanted & self._read(_XSW, _XRA)
            self._write_xsw(wanted, bool(forced))
        self._unmended = None

    def _write_xsw(self, wanted: int, forced: bool) -> None:
        for _ in range(MAX_WRITES):
            self._write(_XSW, wanted)
            found = self._read(_XSW)
            # Our write may have undone the driver's own change to the remote alarm, which it makes only
            # once. XSW keeps no trace of that, so go by what the driver goes by.
            multiframe = self._read(_FRS0, _NMF | _LMFA)
            forced = bool(multiframe & _NMF or (forced and multiframe))
            wanted = wanted | _XRA if self._bus.in_alarm() or forced else wanted & ~_XRA
            if found == wanted:
                return
        raise LineError(
            f"the framer's XSW register reads {found:#04x} after {MAX_WRITES} tries to make it "
            f"{wanted:#04x}; run dahdi_cfg to set the span up afresh, and remove the sa7 setting "
            "if this comes again"
        )

    def _read(self, register: int, mask: int = 0xFF) -> int:
        address, last, run = self._base | register, None, 0
        for _ in range(MAX_READS):
            self._bus.write(_LADDR, address)
            self._bus.write(_LADDR, address | _SELECT | _READ)
            value = self._bus.read(_LDATA) & mask
            self._bus.write(_LADDR, address)
            last, run = value, run + 1 if value == last else 1
            if run == _AGREEING:
                return value
        raise LineError(
            f"{MAX_READS} reads of framer register {register:#04x} did not agree; check the line for "
            "errors, and that no other program uses the card's registers"
        )

    def _write(self, register: int, value: int) -> None:
        address = self._base | register
        self._bus.write(_LADDR, address)
        self._bus.write(_LDATA, value)
        self._bus.write(_LADDR, address | _SELECT | _WRITE)
        self._bus.write(_LADDR, address)
