import contextlib
import json
import socket
import threading

import pytest

from tests.support.process import Process, e1ag


def gateway_file(directory, key, port):
    file = directory / "gateway.toml"
    file.write_text(
        f'line = [{{ name = "a", driver = "virtual", {key} = "127.0.0.1:{port}" }}]\n'
        'isdn = [{ line = "a", interface_id = 1 }]\niua = { transport = "tcp", listen = "127.0.0.1:0" }\n'
    )
    return file


def test_against_a_second_e1ag(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        file = gateway_file(tmp_path, "listen", probe.getsockname()[1])
    with Process("bert", file, "--far", "--seconds", 600):
        done = e1ag("bert", file, "--seconds", 1, "--json")
    result = json.loads(done.stdout)
    assert (done.returncode, result["passed"], result["seconds"], result["bit_errors"]) == (0, True, 1, 0)
    assert result["timeslots"] == [n for n in range(1, 32) if n != 16]


@pytest.mark.parametrize(("old", "new", "code"), [(b"", b"", 0), (b"\x42", b"\x43", 1)])
def test_against_a_loop(tmp_path, old, new, code):
    def loop():
        with server.accept()[0] as sock, contextlib.suppress(OSError):
            while octets := sock.recv(65536):
                sock.sendall(octets.replace(old, new))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=loop, daemon=True).start()
        file = gateway_file(tmp_path, "connect", server.getsockname()[1])
        done = e1ag("bert", file, "--seconds", 1, "--timeslots", "1-2")
    assert (done.returncode, f" ES {code}," in done.stdout) == (code, True), done


@pytest.mark.parametrize(
    ("options", "code", "text"),
    [
        (["--wait", 0], 1, "no pattern sync (the line has loss of signal)"),
        (["--timeslots", "0-3"], 2, "give 1 to 31"),
        (["--line", "b"], 2, "choose from a"),
    ],
)
def test_failures_say_why(tmp_path, options, code, text):
    done = e1ag("bert", gateway_file(tmp_path, "listen", 0), *options)
    assert (done.returncode, text in done.stdout + done.stderr) == (code, True), done
