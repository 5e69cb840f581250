import signal
import socket

import pytest

from ag import __version__
from ag.observe.reader import read_capture
from tests.support.process import e1ag, gateway_process

FILE = """
line = [{ name = "pbx", driver = "frames", path = "pbx" }]
isdn = [{ line = "pbx", interface_id = 1 }]
iua = { transport = "tcp", listen = "127.0.0.1:0" }
"""
UP, ACTIVE = bytes.fromhex("01000301 00000008"), bytes.fromhex("01000401 00000010 000b0008 00000001")


def test_version():
    assert e1ag("--version").stdout == f"e1ag {__version__}\n"


def test_check_opens_nothing(tmp_path):
    (tmp_path / "g.toml").write_text(FILE)
    result = e1ag("check", tmp_path / "g.toml")
    assert (result.returncode, [path.name for path in tmp_path.iterdir()]) == (0, ["g.toml"])
    assert "ISDN 1: line pbx, timeslot 16" in result.stdout


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_bad_file_exits_2_without_a_traceback(tmp_path, command):
    result = e1ag(command, tmp_path / "none.toml")
    assert result.returncode == 2
    assert result.stderr == f"{tmp_path}/none.toml: cannot be read: No such file or directory\n"


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        (tmp_path / "g.toml").write_text(FILE.replace("127.0.0.1:0", address))
        result = e1ag("run", tmp_path / "g.toml")
    assert result.returncode == 1
    assert address in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_releases_the_data_link_and_closes_the_association(tmp_path, number):
    with (
        gateway_process(tmp_path, FILE, "--capture", tmp_path / "c.pcapng") as gateway,
        socket.create_connection(("127.0.0.1", gateway.ports["iua"]), 30) as mgc,
        socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as pbx,
    ):
        mgc.sendall(UP + ACTIVE)
        pbx.settimeout(30)
        pbx.connect(str(tmp_path / "pbx/ts16"))
        gateway.wait_for("line pbx: up")
        pbx.send(bytes.fromhex("00017f 0000"))
        assert pbx.recv(99)[:-2].hex() == "000173"
        assert gateway.stop(number) == 0
        assert pbx.recv(99)[:-2].hex() == "020153"
        assert mgc.makefile("rb").read().startswith(bytes.fromhex("01000304"))
    assert "line pbx timeslot 16, SAPI 0 TEI 0: established" in gateway.log
    assert "Traceback" not in gateway.log
    assert bytes.fromhex("020153") in [getattr(e, "frame", None) for e in read_capture(tmp_path / "c.pcapng")]


def test_an_unreadable_stream_closes_that_association_only(tmp_path):
    with gateway_process(tmp_path, FILE) as gateway:
        address = "127.0.0.1", gateway.ports["iua"]
        with socket.create_connection(address, 30) as good, socket.create_connection(address, 30) as bad:
            bad.sendall(bytes.fromhex("01000301 ffffffff"))
            gateway.wait_for("association down, .*4294967295")
            good.sendall(UP)
            assert good.recv(8) == bytes.fromhex("01000304 00000008")


def test_demo(tmp_path):
    result = e1ag("demo", "--capture", tmp_path / "demo.pcapng")
    assert result.returncode == 0, result.stdout + result.stderr
    assert "PASSED" in result.stdout.splitlines()[-1]
    assert {type(event).__name__ for event in read_capture(tmp_path / "demo.pcapng")} == {
        "FrameSeen",
        "MessageSeen",
    }
