"""Pairs of DAHDI loopback spans, for tests and scripts in the guest."""

import fcntl
import os
import struct
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

SYSFS = Path("/sys/bus/dahdi_spans/devices")
DYNAMIC_SPAN = struct.Struct("20s40siii")  # struct dahdi_dynamic_span
DYNAMIC_CREATE = 0xC000DA50 | DYNAMIC_SPAN.size << 16
DYNAMIC_DESTROY = 0x4000DA51 | DYNAMIC_SPAN.size << 16
PACER = "0:F:E"  # a monitor of a span that does not exist, so wired to nothing


class _Span(NamedTuple):
    address: str
    device: Path
    basechan: int
    dchan: tuple


def _dynamic(request, address, channels=31):
    span = bytearray(DYNAMIC_SPAN.pack(b"loc", address.encode(), channels, 0, 0))
    with open("/dev/dahdi/ctl", "r+b", buffering=0) as control:
        fcntl.ioctl(control, request, span)
    return DYNAMIC_SPAN.unpack(span)[-1]


def attribute(span, name):
    return (SYSFS / f"span-{span}" / name).read_text().strip()


def alarms(span):
    return int(attribute(span, "alarms"), 16)


class Spans:
    """Use it in a `with` block, or call `close`. The `spans` fixture shows the rest."""

    def __init__(self):
        if not os.environ.get("E1AG_GUEST"):
            raise RuntimeError("loopback spans are made only in the guest: run make test-kernel")
        self._spans = {}
        self._paced = False

    def pair(self, dchan=(16,), *, far_dchan=None):
        key = len(self._spans) // 2
        if key == 16:
            raise ValueError("dahdi_dynamic_loc has keys for 16 pairs")
        self._stop_pacer()
        numbers = []
        for end, timeslots in enumerate([dchan, dchan if far_dchan is None else far_dchan]):
            address = f"{key:X}:{end}"
            number = _dynamic(DYNAMIC_CREATE, address)
            device = (SYSFS / f"span-{number}/ddev").resolve()
            self._spans[number] = _Span(address, device, int(attribute(number, "basechan")), tuple(timeslots))
            numbers.append(number)
        self.configure(*numbers)
        self.wait_clear(*numbers)
        return tuple(numbers)

    def channel(self, span, timeslot):
        return self._spans[span].basechan + timeslot - 1

    def configure(self, *spans):
        with tempfile.NamedTemporaryFile("w", suffix=".conf") as file:
            for span in spans:
                for timeslot in range(1, 32):
                    kind = "dchan" if timeslot in self._spans[span].dchan else "bchan"
                    print(f"{kind}={self.channel(span, timeslot)}", file=file, flush=True)
            done = subprocess.run(["dahdi_cfg", "-c", file.name], capture_output=True, text=True, timeout=60)
        if done.returncode:
            raise RuntimeError(f"dahdi_cfg failed: {done.stdout}{done.stderr}")

    def wait_clear(self, *spans, within=20):
        deadline = time.monotonic() + within
        while alarmed := [span for span in spans if alarms(span)]:
            if time.monotonic() > deadline:
                raise TimeoutError(f"spans {alarmed} are still in alarm")
            time.sleep(0.01)

    def remove(self, span):
        # The newest dynamic span clocks them all, so the other pairs would stop with it.
        if len(self._spans) > 2 and span == list(self._spans)[-1]:
            _dynamic(DYNAMIC_CREATE, PACER, channels=1)
            self._paced = True
        (self._spans[span].device / "unassign_span").write_text("1")

    def restore(self, span, *, configure=True):
        (self._spans[span].device / "assign_span").write_text(f"1:{span}:{self._spans[span].basechan}")
        if span == list(self._spans)[-1]:
            self._stop_pacer()
        if configure:
            self.configure(span)

    def _stop_pacer(self):
        if self._paced:
            _dynamic(DYNAMIC_DESTROY, PACER)
            self._paced = False

    def close(self):
        self._stop_pacer()
        busy = []
        while self._spans:
            number, span = self._spans.popitem()
            try:
                _dynamic(DYNAMIC_DESTROY, span.address)
            except OSError as error:
                busy.append(f"span {number}: {error.strerror}")
        if busy:
            raise RuntimeError(f"cannot destroy {', '.join(busy)}; is a channel still open?")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
