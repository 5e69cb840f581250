"""The shipped udev rules, under a real udevd and beside the distribution's own."""

import contextlib
import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import pytest

from ag.sigtran import Codec, Message, Protocol, TrafficMode, Type
from tests.box.commands import ROOT, command, said
from tests.support import needs, process

UID, GID = 4711, 4712


@pytest.fixture
def public_directory():
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        yield Path(name)


@contextlib.contextmanager
def udevd_with_our_rules(log):
    """Leaves the guest as it was: other tests expect no udevd, and nodes that are root's."""
    udevadm, groups = needs.program("udevadm", "udev"), Path("/etc/group")
    before, nodes = groups.read_text(), [p for p in Path("/dev/dahdi").iterdir() if p.is_char_device()]
    groups.write_text(f"{before}e1ag:x:{GID}:\n")
    os.makedirs("/run/udev/rules.d")
    shutil.copy(ROOT / "udev/99-e1ag.rules", "/run/udev/rules.d")
    with log.open("w") as output:
        daemon = subprocess.Popen(["/lib/systemd/systemd-udevd"], stderr=output)
    try:
        while not os.path.exists("/run/udev/control"):
            assert daemon.poll() is None, log.read_text()
            time.sleep(0.05)
        subprocess.run([udevadm, "control", "--ping"], check=True)
        for match in (["-s", "dahdi"], ["-s", "dahdi_channels", "-y", "*016"]):
            subprocess.run([udevadm, "trigger", "--action=add", "--settle", *match], check=True)
        yield
    finally:
        daemon.terminate()
        daemon.wait()
        groups.write_text(before)
        for directory in ("/run/udev", "/dev/e1ag"):
            shutil.rmtree(directory, ignore_errors=True)
        for node in nodes:
            os.chown(node, 0, 0)
            node.chmod(0o600)


def test_the_rules_give_an_unprivileged_user_a_working_gateway(spans, public_directory, monkeypatch):
    spans.pair()
    as_user = ["setpriv", f"--reuid={UID}", f"--regid={UID}", f"--groups={GID}"]
    monkeypatch.setattr(process, "E1AG", [*as_user, *process.E1AG])
    text = (ROOT / "firmware-configs/crossover/gateway.toml").read_text()
    text = text.replace('"sctp"', '"tcp"').replace(":9900", ":0")
    file = public_directory / "gateway.toml"
    file.write_text(text)

    refused = process.e1ag("run", file)
    assert refused.returncode == 1
    assert re.search("no permission to open /dev/dahdi/.*udev/", refused.stderr), refused.stderr
    os.seteuid(UID)
    try:
        examined = command("doctor", file)
    finally:
        os.seteuid(0)
    assert [text.split(":")[0] for text in said(examined, "failed")] == ["permissions"]

    log = public_directory / "udevd.log"
    with udevd_with_our_rules(log):
        assert "99-e1ag.rules" not in log.read_text()  # it names a file only to complain
        links = {str(p): str(p.resolve()) for p in Path("/dev/e1ag").rglob("*") if p.is_symlink()}
        assert links == {
            f"/dev/e1ag/by-id/DYN/loc/0:{end}/port1/ts016": f"/dev/dahdi/chan/00{end + 1}/016"
            for end in (0, 1)
        }
        assert os.stat("/dev/dahdi/channel").st_mode & 0o777 == 0o660

        with process.gateway_process(public_directory, text) as gateway:
            assert os.stat(f"/proc/{gateway.popen.pid}").st_uid == UID
            for name in ("network", "user"):
                gateway.wait_for(f"line {name}: up")
            with socket.create_connection(("127.0.0.1", gateway.ports["iua"]), 60) as mgc:
                codec = Codec(Protocol.IUA)
                mgc.sendall(codec.encode(Message(Type.ASP_UP)))
                mgc.sendall(codec.encode(Message(Type.ASP_ACTIVE, traffic_mode=TrafficMode.OVERRIDE)))
                mgc.sendall(codec.encode(Message(Type.ESTABLISH_REQUEST, 1)))
                for name in ("network", "user"):
                    gateway.wait_for(f"line {name} timeslot 16, SAPI 0 TEI 0: established")
            assert gateway.stop() == 0
