"""The guest is what the other tests take it for."""

import os
import socket
import subprocess
import time
from pathlib import Path

import pytest

from tests.kernel.spans import SYSFS, alarms, attribute


def test_the_guest_has_no_network_device():
    assert [name for _, name in socket.if_nameindex()] == ["lo"]


@pytest.mark.parametrize("command", ["udevadm --version", "dahdi_scan", "nft list ruleset", "ip link"])
def test_the_tools_run(command):
    assert subprocess.run(command.split(), capture_output=True).returncode == 0


def test_the_dahdi_header_is_there():
    assert "DAHDI_SPECIFY" in Path(os.environ["DAHDI_INCLUDE"], "dahdi/user.h").read_text()


def test_removing_a_span_alarms_its_far_end_and_no_other(spans):
    assert (spans.pair(), spans.pair(far_dchan=())) == ((1, 2), (3, 4))
    assert "HDLCFCS" in Path("/proc/dahdi/3").read_text()
    assert "HDLCFCS" not in Path("/proc/dahdi/4").read_text()
    spans.remove(4)
    assert not (SYSFS / "span-4").exists()
    while not alarms(3):
        time.sleep(0.05)
    assert alarms(1) == alarms(2) == 0
    spans.restore(4)
    spans.wait_clear(3, 4)
    assert attribute(4, "basechan") == "94"
    spans.close()
    assert not list(SYSFS.iterdir())
