import asyncio
import threading

import pytest

from e1line.dahdi import spans as dahdi
from tests.support.e1d import StandIn


class Sysfs:
    """Cards as sysfs shows them, for what loopback spans lack: CRC-4, a clock and a location."""

    def __init__(self, root):
        self.root = root

    def add(self, number, dchan=(16,), *, sig="HDLCFCS", hardware_id="", location="Slot 1", **changes):
        files = {
            "name": f"TE4/0/{number}",
            "desc": "T4XXP",
            "spantype": "E1",
            "basechan": 31 * number - 30,
            "channels": 31,
            "local_spanno": number,
            "ddev/hardware_id": hardware_id,
            "ddev/location": location,
            "alarms": "0x0",
            "lineconfig": "CCS/HDB3/CRC4",
            "syncsrc": 0,
            "is_sync_master": 0,
        }
        files |= {
            f"dahdi!chan!{number:03}!{ts:03}/sig": sig if ts in dchan else "Clear" for ts in range(1, 32)
        }
        for name, value in (files | changes).items():
            path = self.root / f"span-{number}" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{value}\n")


@pytest.fixture(autouse=True)
def sysfs(tmp_path, monkeypatch):
    """Every test sees this, and none of the box's own spans."""
    for name in ("_SPANS", "_DEVICES", "_PROC"):
        monkeypatch.setattr(dahdi, name, tmp_path / name)
    for name in ("CONTROL_DEVICE", "CHANNEL_DEVICE"):
        monkeypatch.setattr(f"ag.box.dahdi_checks.{name}", "/dev/null")
    return Sysfs(tmp_path / "_SPANS")


@pytest.fixture
def socket_option(tmp_path):
    return "--e1d-socket", tmp_path / "e1d"


@pytest.fixture
def e1d(socket_option):
    loop = asyncio.new_event_loop()
    daemon = StandIn(loop, socket_option[1]).start()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield daemon
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    daemon.close()
    loop.close()
