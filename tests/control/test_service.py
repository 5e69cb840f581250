"""`e1ag run` as a process: signals, restarts, logs and the service manager."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys

from ag.observe.capture import read_capture
from tests.observe.test_capture import wait_for
from tests.support import needs
from tests.support.process import E1AG, gateway_process

FILE = """
line = [{ name = "pbx", driver = "frames", path = "pbx" }]
isdn = [{ line = "pbx", interface_id = 1 }]
iua = { transport = "tcp", listen = "127.0.0.1:0" }
"""
TWO = FILE.replace('"pbx" }]', '"pbx" }, { name = "b", driver = "frames", path = "b" }]').replace(
    "= 1 }]", '= 1 }, { line = "b", interface_id = 2 }]'
)
UP, UP_ACK = bytes.fromhex("01000301 00000008"), bytes.fromhex("01000304 00000008")
ACTIVE = bytes.fromhex("01000401 00000010 000b0008 00000001")


@contextlib.contextmanager
def peers(gateway, directory):
    """An active MGC, and a PBX whose data link is established."""
    with (
        socket.create_connection(("127.0.0.1", gateway.ports["iua"]), 30) as mgc,
        mgc.makefile("rb") as stream,
        socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as pbx,
    ):
        mgc.sendall(UP + ACTIVE)
        assert stream.read(8) == UP_ACK
        gateway.wait_for("IUA AS default: active")
        pbx.settimeout(30)
        pbx.connect(str(directory / "pbx/ts16"))
        gateway.wait_for("line pbx: up")
        pbx.send(bytes.fromhex("00017f 0000"))
        assert pbx.recv(99)[:-2].hex() == "000173"
        yield stream, pbx


def hang_up(gateway, directory, text, expected):
    (directory / "gateway.toml").write_text(text)
    gateway.popen.send_signal(signal.SIGHUP)
    return gateway.wait_for(expected, 30)


def test_sighup_leaves_untouched_lines_and_associations_up(tmp_path):
    with gateway_process(tmp_path, FILE) as gateway, peers(gateway, tmp_path) as (stream, pbx):
        for number, (text, expected) in enumerate(
            [
                (TWO.replace("iua =", "iau ="), "reload refused, nothing changed: .*iau is not a known key"),
                (TWO.replace('path = "b"', 'path = "gateway.toml/b"'), "reload refused.*line 'b'"),
                (TWO, "reloaded .*line b"),
            ]
        ):
            assert not (tmp_path / "b").exists()
            hang_up(gateway, tmp_path, text, expected)
            payload = b"\x08\x01\x01\x75 number %d" % number
            pbx.send(bytes([0, 1, number << 1, 0]) + payload + bytes(2))
            seen = b""
            while payload not in seen:
                seen += (more := stream.read1())
                assert more
        assert (tmp_path / "b/ts16").exists()
        assert not re.search("line pbx: down|association down|released", gateway.log.split("pbx: up")[1])


def test_sighup_applies_log_and_capture(tmp_path):
    with gateway_process(tmp_path, FILE) as gateway:
        text = FILE + 'log = { format = "JSON" }\ncapture = { path = "c.pcapng" }'
        row = json.loads(hang_up(gateway, tmp_path, text, r"\{.*reloaded.*\}")[0])
        assert row["text"].endswith("[log] changed; [capture] changed")
        with peers(gateway, tmp_path):
            hang_up(gateway, tmp_path, FILE, "INFO +reloaded")
    assert bytes.fromhex("000173") in [getattr(e, "frame", 0) for e in read_capture(tmp_path / "c.pcapng")]


def test_sighup_follows_control(tmp_path):
    with gateway_process(tmp_path, FILE) as gateway, socket.create_server(("127.0.0.1", 0)) as taken:
        control = '\ncontrol = {{ listen = "127.0.0.1:{}" }}'.format
        hang_up(gateway, tmp_path, FILE + control(0), r"control: listening on \S+:\d+\n")
        port = gateway.ports["control"]
        hang_up(gateway, tmp_path, TWO + control(taken.getsockname()[1]), "reload refused")
        assert not (tmp_path / "b").exists()
        hang_up(gateway, tmp_path, FILE + control(port), f"(?s)(control: listening on \\S+:{port}\n.*){{2}}")
        socket.create_connection(("127.0.0.1", port), 30).close()
        hang_up(gateway, tmp_path, FILE, "(?s)control: closed.*control: closed")
        with socket.socket() as probe:
            assert probe.connect_ex(("127.0.0.1", port))
        assert gateway.stop() == 0


def test_after_kill_9_a_restart_needs_no_clean_up_and_keeps_the_capture(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        virtual = free.getsockname()[1]
    text = TWO.replace('"frames", path = "b"', f'"virtual", listen = "127.0.0.1:{virtual}"')
    text += 'capture = { path = "c.pcapng" }\ncontrol = { listen = "127.0.0.1:0" }'
    for _ in range(2):
        with gateway_process(tmp_path, text) as gateway, contextlib.ExitStack() as stack:
            stack.enter_context(peers(gateway, tmp_path))
            for port in (virtual, gateway.ports["control"]):
                stack.enter_context(socket.create_connection(("127.0.0.1", port), 30))
            wait_for(lambda: any(hasattr(e, "frame") for e in read_capture(tmp_path / "c.pcapng")))
            assert gateway.stop(signal.SIGKILL) == -signal.SIGKILL
        for name in ("iua", "control"):
            text = text.replace('127.0.0.1:0"', f'127.0.0.1:{gateway.ports[name]}"', 1)
    for name in ("c.pcapng", "c.1.pcapng"):
        assert UP in [getattr(e, "message", None) for e in read_capture(tmp_path / name)]


def test_more_signals_during_shutdown_change_nothing(tmp_path):
    with gateway_process(tmp_path, FILE) as gateway, peers(gateway, tmp_path) as (_, pbx):

        def ended():
            for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
                gateway.popen.send_signal(number)
            return gateway.popen.poll() is not None

        wait_for(ended)
        assert gateway.stop() == 0
        assert pbx.recv(99)[:-2].hex() == "020153"
    assert "Traceback" not in gateway.log


FAULTY = """
import asyncio, os, signal
from ag.cli import main, run

async def faulty():
    asyncio.get_running_loop().call_soon(lambda: 1 / 0)
    await asyncio.sleep(0)
    os.kill(os.getpid(), signal.SIGTERM)

run.feed_watchdog = faulty
main()
"""


def test_an_exception_in_a_callback_is_logged_and_the_gateway_lives(tmp_path):
    (tmp_path / "g.toml").write_text(FILE)
    command = [sys.executable, "-c", FAULTY, "run", tmp_path / "g.toml", "--log-format", "json"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=100)
    rows = [json.loads(row) for row in result.stderr.splitlines()]
    (fault,) = (row for row in rows if row["level"] == "error")
    assert fault["text"].startswith("internal error, ZeroDivisionError")
    assert "<lambda>" in fault["traceback"]
    assert (result.returncode, rows[-1]["text"]) == (0, "shutting down")


def test_the_service_manager_is_told_and_a_blocked_stderr_stalls_nothing(tmp_path):
    (tmp_path / "g.toml").write_text(FILE)
    unread, stderr = os.pipe()
    os.set_blocking(stderr, False)
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(stderr, bytes(4096))
    os.set_blocking(stderr, True)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(60)

        def told():
            while (text := manager.recv(999).decode()) == "WATCHDOG=1":
                pass
            return text

        env = os.environ | {"NOTIFY_SOCKET": str(tmp_path / "notify"), "WATCHDOG_USEC": "600000"}
        env.pop("WATCHDOG_PID", None)
        process = subprocess.Popen([*E1AG, "run", tmp_path / "g.toml"], stderr=stderr, env=env)
        try:
            assert told() == "READY=1"
            assert (tmp_path / "pbx/ts16").exists()
            assert [manager.recv(99) for _ in range(2)] == [b"WATCHDOG=1"] * 2
            process.send_signal(signal.SIGHUP)
            assert re.fullmatch(r"RELOADING=1\nMONOTONIC_USEC=\d+", told())
            assert told() == "READY=1"
            process.terminate()
            assert told() == "STOPPING=1"
            assert process.wait(60) == 0
        finally:
            process.kill()
            process.wait()
            os.close(unread)
            os.close(stderr)


def test_systemd_accepts_the_unit(tmp_path, pytestconfig):
    analyze = needs.program("systemd-analyze", "systemd")
    text = (pytestconfig.rootpath / "systemd/e1ag.service").read_text()
    text = re.sub("/opt/e1ag/bin/e1ag|/bin/kill", "/bin/true", text)  # it wants the programs installed

    def complaints(text):
        (unit := tmp_path / "e1ag.service").write_text(text)
        result = subprocess.run([analyze, "verify", unit], capture_output=True, text=True, timeout=100)
        return result.returncode, [row for row in result.stderr.splitlines() if "e1ag.service" in row]

    assert complaints(text) == (0, [])
    assert complaints(text.replace("WatchdogSec", "WatchdogSecs"))[1]
