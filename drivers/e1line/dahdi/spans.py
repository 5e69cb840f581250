"""The kernel's spans, and why one cannot be opened. Read from sysfs and /proc: no channel is touched."""

import enum
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from e1line.dahdi.abi import CHANNEL_DEVICE, CONTROL_DEVICE, AlarmBit
from e1line.line import Alarm, LineError

_SPANS = Path("/sys/bus/dahdi_spans/devices")
_DEVICES = Path("/sys/bus/dahdi_devices/devices")
_PROC = Path("/proc/dahdi")
_KEYWORDS = {
    "HDLCFCS": "dchan",
    "Hardware-assisted HDLC": "hardhdlc",
    "Clear": "bchan",
    "Unconfigured": "none",
    "": "none",
}
HDLC_SIGNALLING = ("dchan", "hardhdlc")
_ASSIGN = (
    "`sudo dahdi_span_assignments add` if /etc/dahdi/assigned-spans.conf names the port, "
    "or else `sudo dahdi_span_assignments auto`"
)
_APPLY = "/etc/dahdi/system.conf and run `sudo dahdi_cfg -v`"


class Cause(enum.Enum):
    NO_MODULE = "no_module"
    NO_CARD = "no_card"
    NO_SPAN = "no_span"
    UNASSIGNED = "unassigned"
    NOT_CONFIGURED = "not_configured"
    NOT_E1 = "not_e1"
    WRONG_SIGNALLING = "wrong_signalling"
    WRONG_DRIVER = "wrong_driver"
    NO_DEVICE_FILE = "no_device_file"
    NO_PERMISSION = "no_permission"
    BUSY = "busy"
    KERNEL = "kernel"

    @property
    def passing(self) -> bool:
        """Whether a box that is still booting, or a device that is not yet plugged in, looks like this."""
        return self.name in ("NO_MODULE", "NO_CARD", "NO_SPAN", "UNASSIGNED", "NOT_CONFIGURED")


class DahdiError(LineError):
    def __init__(self, cause: Cause, text: str) -> None:
        super().__init__(text)
        self.cause = cause


def _read(path: Path) -> str:
    with open(path, "rb", buffering=0) as file:
        return file.readall().decode(errors="replace").strip()


def _read_or_empty(path: Path) -> str:
    try:
        return _read(path)
    except OSError:
        return ""


def alarm_of(bits: int) -> Alarm | None:
    if not bits:
        return None
    if bits & AlarmBit.LOS:
        return Alarm.LOS
    if bits & AlarmBit.BLUE:
        return Alarm.AIS
    if bits & (AlarmBit.LFA | AlarmBit.LMFA):
        return Alarm.LOF
    if bits & AlarmBit.RED:  # from a driver that says no more
        return Alarm.LOS
    if bits & AlarmBit.RECOVER:  # the card waits out its settling time, and still sends RAI
        return Alarm.LOF
    return Alarm.RAI if bits & AlarmBit.YELLOW else None


@dataclass(frozen=True, slots=True)
class Span:
    number: int
    name: str
    description: str
    kind: str
    """The kernel's span type: "E1", "T1", "DYNAMIC", ..."""
    basechan: int
    channels: int
    local_number: int
    hardware_id: str | None
    location: str | None
    kernel_driver: str | None
    alarm: Alarm | None
    configured: bool
    crc4: bool | None
    """None until configured, and on a dynamic span, which has no timeslot 0."""
    lineconfig: str
    """Such as "CCS/HDB3/CRC4"."""
    sync_source: int
    """0 if the card runs free. What else it holds depends on the kernel driver: see `is_clock_source`."""
    is_sync_master: bool
    """Whether this span paces DAHDI as a whole."""

    @property
    def is_e1(self) -> bool:
        return self.kind in ("E1", "DYNAMIC") and self.channels == 31

    @property
    def is_loopback(self) -> bool:
        return self.name.startswith("DYN/loc/")

    @property
    def is_clock_source(self) -> bool:
        """Whether the card takes its clock from this span's far end."""
        if self.kernel_driver == "wcte13xp":  # one port, and this is its priority
            return self.sync_source > 0
        by_port = self.kernel_driver in ("wct4xxp", "wcte43x")  # unless they have a timing cable
        return self.sync_source == (self.local_number if by_port else self.number)

    def channel(self, timeslot: int) -> int:
        return self.basechan + timeslot - 1

    def signalling(self, timeslots: Iterable[int] | None = None) -> dict[int, str]:
        """By timeslot, in the words of system.conf. The first of several joined into one is "bonded"."""
        bonded = {int(n) for n in re.findall(r"^\t *(\d+) .* Master\b", self._report(), re.MULTILINE)}
        return {
            ts: "bonded" if self.channel(ts) in bonded else _signalling(self.number, ts)
            for ts in (range(1, self.channels + 1) if timeslots is None else timeslots)
        }

    def in_use(self, timeslot: int) -> bool:
        return _channel_attribute(self.number, timeslot, "in_use") == "1"

    def slips(self) -> int:
        found = re.search(r"^\tTiming slips: (\d+)", self._report(), re.MULTILINE)
        return int(found[1]) if found else 0

    def _report(self) -> str:
        return _read_or_empty(_PROC / str(self.number))


def _channel_attribute(span: int, timeslot: int, name: str) -> str:
    return _read_or_empty(_SPANS / f"span-{span}/dahdi!chan!{span:03}!{timeslot:03}/{name}")


def _signalling(span: int, timeslot: int) -> str:
    name = _channel_attribute(span, timeslot, "sig")
    return _KEYWORDS.get(name, name.lower())


def _kernel_driver(device: Path) -> str | None:
    for link in ("driver/module", "driver"):
        if (path := device / ".." / link).exists():  # the kernel follows `device`, a link, first
            return path.resolve().name
    return None


def _load(path: Path) -> Span:
    number, channels = int(path.name.removeprefix("span-")), int(_read(path / "channels"))
    kind, lineconfig = _read(path / "spantype"), _read(path / "lineconfig")
    framed = kind == "E1" and bool(lineconfig)
    return Span(
        number=number,
        name=_read(path / "name"),
        description=_read(path / "desc"),
        kind=kind,
        basechan=int(_read(path / "basechan")),
        channels=channels,
        local_number=int(_read(path / "local_spanno")),
        hardware_id=_read(path / "ddev/hardware_id") or None,
        location=_read(path / "ddev/location") or None,
        kernel_driver=_kernel_driver(path / "ddev"),
        alarm=alarm_of(int(_read(path / "alarms"), 16)),
        configured=(framed or kind != "E1")
        and any(_signalling(number, ts) != "none" for ts in range(1, channels + 1)),
        crc4="CRC4" in lineconfig if framed else None,
        lineconfig=lineconfig,
        sync_source=int(_read(path / "syncsrc")),
        is_sync_master=_read(path / "is_sync_master") == "1",
    )


def list_spans(number: int | None = None) -> list[Span]:
    """The assigned spans in order, or only the one with this number. Empty without DAHDI."""
    spans = []
    for path in _SPANS.glob(f"span-{number or '*'}"):
        try:
            spans.append(_load(path))
        except (OSError, ValueError):
            continue  # it is coming or going
    return sorted(spans, key=lambda span: span.number)


@dataclass(frozen=True, slots=True)
class Selector:
    """A span by its number, or by its device and its number on that device."""

    span: int | None = None
    hardware_id: str | None = None
    location: str | None = None
    local_span: int = 1

    def __post_init__(self) -> None:
        if sum(key is not None for key in (self.span, self.hardware_id, self.location)) != 1:
            raise ValueError("a span is selected by exactly one of span, hardware_id and location")

    def __str__(self) -> str:
        if self.span is not None:
            return f"span {self.span}"
        device = f"at {self.location!r}" if self.hardware_id is None else repr(self.hardware_id)
        return f"span {self.local_span} of the device {device}"

    def find(self, spans: Iterable[Span]) -> Span | None:
        for span in spans:
            if span.number == self.span or self._names(span.hardware_id, span.location, span.local_number):
                return span
        return None

    def _names(self, hardware_id: str | None, location: str | None, local_number: int) -> bool:
        if self.span is not None or local_number != self.local_span:
            return False
        if self.location is None:
            return self.hardware_id in _spellings(hardware_id or "")
        # DAHDI's own tools write a location with a leading @.
        return self.location.removeprefix("@") in _spellings((location or "").removeprefix("@"))


def _spellings(name: str) -> tuple[str, str]:
    """As the kernel has it, and as `dahdi_span_assignments list` prints it."""
    return name, re.sub(r"[^a-zA-Z0-9/:.-]", "_", name.replace("!", "/"))


def _unassigned(selector: Selector) -> Path | None:
    """A device with a span that has no number yet, and that could be the selected one."""
    for device in sorted(_DEVICES.glob("*")):
        types = _read_or_empty(device / "spantype") or _read_or_empty(device / "dahdi_spantype")  # Debian 12
        present = {int(n) for n in re.findall(r"^(\d+):", types, re.MULTILINE)}
        assigned = {_read_or_empty(path) for path in device.glob("span-*/local_spanno")}
        names = _read_or_empty(device / "hardware_id"), _read_or_empty(device / "location")
        for local in present:
            if str(local) not in assigned and (selector.span is not None or selector._names(*names, local)):
                return device
    return None


def locate(selector: Selector) -> Span:
    """The selected span, in whatever state. Raises `DahdiError` if there is none."""
    if span := selector.find(list_spans(selector.span)):
        return span
    spans = list_spans()
    if not _SPANS.is_dir():
        raise DahdiError(
            Cause.NO_MODULE,
            "the dahdi kernel module is not loaded; run `sudo modprobe dahdi` (the package is dahdi-dkms)",
        )
    if device := _unassigned(selector):
        raise DahdiError(
            Cause.UNASSIGNED,
            f"there is no {selector}, and the device {device.name!r} has a span that is not assigned; "
            f"run {_ASSIGN}",
        )
    if not spans:
        raise DahdiError(
            Cause.NO_CARD,
            "DAHDI has no card: none is plugged in, or its driver is not loaded; `dahdi_hardware` names "
            "the driver to load, as in `sudo modprobe wct4xxp`",
        )
    numbers = ", ".join(str(span.number) for span in spans)
    raise DahdiError(
        Cause.NO_SPAN,
        f"there is no {selector}; plug its device in, or choose from the spans that `e1ag lines` shows "
        f"({numbers})",
    )


def check_span(span: Span) -> None:
    if not span.is_e1:
        remedy = "choose another from `e1ag lines`"
        if span.kind in ("T1", "J1"):
            remedy = (
                "set the card's jumper to E1, or put `/sys/* *:E1` in /etc/dahdi/span-types.conf and run "
                "`sudo dahdi_span_assignments remove` (it stops every span), `sudo dahdi_span_types set`, "
                f"and then {_ASSIGN}"
            )
        raise DahdiError(
            Cause.NOT_E1, f"span {span.number} is {span.kind} with {span.channels} channels, not E1; {remedy}"
        )
    if not span.configured:
        raise DahdiError(
            Cause.NOT_CONFIGURED, f"span {span.number} is not configured; describe it in {_APPLY}"
        )
    if span.kind == "E1" and "CCS" not in span.lineconfig:
        raise DahdiError(
            Cause.WRONG_SIGNALLING,
            f"span {span.number} is framed as CAS; put `span={span.number},0,0,ccs,hdb3,crc4`, with your "
            f"timing and CRC-4, in {_APPLY}",
        )


def wrong_signalling(span: Span, timeslot: int, found: str, wanted: str) -> DahdiError:
    channel = span.channel(timeslot)
    return DahdiError(
        Cause.WRONG_SIGNALLING,
        f"timeslot {timeslot} of span {span.number} has the signalling {found!r}, not {wanted!r}; "
        f"make `{wanted}={channel}` the only mention of channel {channel} in {_APPLY}",
    )


def busy(span: Span, timeslot: int) -> DahdiError:
    return DahdiError(
        Cause.BUSY,
        f"timeslot {timeslot} of span {span.number} is in use, by Asterisk or another gateway perhaps; "
        "stop the program that `sudo fuser -v /dev/dahdi/channel /dev/dahdi/chan/*/*` shows",
    )


def no_access(device: str) -> DahdiError:
    if not os.path.exists(device):
        return DahdiError(
            Cause.NO_DEVICE_FILE,
            f"{device} is missing although DAHDI is loaded; run `sudo udevadm trigger --action=add`, "
            "or pass /dev/dahdi into the container",
        )
    return DahdiError(
        Cause.NO_PERMISSION,
        f"this user has no permission to open {device}; install the rules in udev/, run "
        f"`sudo usermod -aG $(stat -c %G {device}) $USER` if that group is not root, and log in again",
    )


def diagnose(selector: Selector, hdlc_timeslots: Iterable[int] = ()) -> DahdiError | None:
    """Why opening would fail. `Cause.BUSY` comes last, so it also means that all else is in order."""
    try:
        span = locate(selector)
        check_span(span)
    except DahdiError as error:
        return error
    signalling = span.signalling(hdlc_timeslots)
    for timeslot, found in signalling.items():
        if found not in HDLC_SIGNALLING:
            return wrong_signalling(span, timeslot, found, "dchan")
    for device in (CONTROL_DEVICE, CHANNEL_DEVICE):
        if not os.access(device, os.R_OK | os.W_OK, effective_ids=True):
            return no_access(device)
    return next((busy(span, timeslot) for timeslot in signalling if span.in_use(timeslot)), None)
