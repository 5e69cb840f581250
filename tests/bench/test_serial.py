"""Relays and consoles, against boards played on pseudo-terminals."""

import contextlib
import os
import re
import select
import signal
import subprocess
import sys
import threading
import time
import tty

import pytest
import serial

from ag.bench.serial import MAX_RECEIVED, SerialDevices, SerialError
from ag.bench.settings import BenchSettings

OFF, ON = bytes.fromhex("a00100a1"), bytes.fromhex("a00101a2")


class Board:
    def __init__(self):
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        os.set_blocking(self._master, False)
        self.url, self.received, self.answer = os.ttyname(self._slave), b"", lambda line: b""
        self._stop = False
        self._thread = threading.Thread(target=self._serve)
        self._thread.start()

    def _serve(self):
        unread = unsent = b""
        while not self._stop:
            readable, writable, _ = select.select([self._master], [self._master] * bool(unsent), [], 0.02)
            if readable:
                data = os.read(self._master, 4096)
                self.received += data
                *lines, unread = (unread + data).split(b"\r")
                unsent += b"".join(map(self.answer, lines))
            if writable:
                with contextlib.suppress(BlockingIOError):
                    unsent = unsent[os.write(self._master, unsent) :]

    def has(self, wanted):
        end = time.monotonic() + 60
        while len(self.received) < len(wanted) and time.monotonic() < end:
            time.sleep(0.01)
        assert self.received == wanted

    def close(self):
        self._stop = True
        self._thread.join()
        os.close(self._master)
        os.close(self._slave)


@pytest.fixture
def board():
    with contextlib.closing(Board()) as made:
        yield made


def devices(**tables):
    return contextlib.closing(SerialDevices(BenchSettings.model_validate(tables)))


def console(board, **keys):
    return devices(console=[{"name": "an", "url": board.url, "timeout": 60, **keys}])


def test_lcus_relays_share_a_board(board):
    a = {"name": "a", "url": board.url, "kind": "lcus", "channel": 1}
    with devices(relay=[a, a | {"name": "b", "channel": 2, "cut_when": "off"}]) as made:
        made.restore()
        made.relay("b").open()
        with made.relay("a").opened():
            pass
    board.has(OFF + bytes.fromhex("a00201a3 a00200a2") + ON + OFF + bytes.fromhex("a00201a3"))


@pytest.mark.parametrize("stuck", [False, True])
def test_numato_relay_is_read_back(board, stuck):
    state = [b"off"]

    def answer(line):
        _, verb, _ = line.split()
        if verb != b"read" and not stuck:
            state[0] = verb
        return line + b"\n\r" + (state[0] + b"\n\r") * (verb == b"read") + b">"

    board.answer = answer
    relay = {"name": "a", "url": board.url, "kind": "numato", "channel": 10, "timeout": 60}
    outcome = pytest.raises(SerialError, match="still off") if stuck else contextlib.nullcontext()
    with devices(relay=[relay]) as made, outcome:
        made.relay("a").open()
    board.has(b"relay on A\rrelay read A\rrelay off A\rrelay read A\r")


def test_dtr_and_rts_relays_cut_nothing_on_opening(monkeypatch):
    ports, for_url = [], serial.serial_for_url
    monkeypatch.setattr(serial, "serial_for_url", lambda *a, **k: ports.append(for_url(*a, **k)) or ports[0])
    relays = [{"name": kind, "url": "loop://", "kind": kind} for kind in ("dtr", "rts")]
    with devices(relay=relays) as made:
        assert not ports
        with made.relay("dtr").opened():
            assert (ports[0].dsr, ports[0].cts) == (True, False)
        with made.relay("rts").opened():
            assert (ports[0].dsr, ports[0].cts) == (False, True)


def test_a_missing_board_is_named_and_the_others_are_still_restored(board, tmp_path):
    good = {"name": "b", "url": board.url, "kind": "lcus", "channel": 1}
    gone = good | {"name": "a", "url": str(tmp_path / "gone")}
    with pytest.raises(SerialError, match=r"relay a on .*gone: .*check the url"), devices(relay=[gone, good]):
        pass
    board.has(OFF)


def test_console_runs_named_commands(board):
    board.answer = lambda line: line + b"\r\nOK\r\nAN> "
    with console(board, prompt="AN> ", commands={"off_hook": "loop {port} on"}) as made:
        assert made.console("an").run("off_hook", port=5) == "loop 5 on\r\nOK\r\nAN> "
        assert made.lacks_console("an", "dial") == "console 'an' has no command 'dial'"
        with pytest.raises(ValueError, match="did you mean 'off_hook'"):
            made.console("an").run("offhook")
        with pytest.raises(ValueError, match=r"names \{port\}"):
            made.console("an").run("off_hook")


def test_console_failure_shows_what_came_as_text(board):
    board.answer = lambda _: b"ready\x1b[2J\xff no"
    with console(board) as made:
        made.console("an").send("go")
        made.console("an").expect(r"ready(?=.* no)")
        with pytest.raises(SerialError, match=re.escape(r"'OK' within 0.05 s; received '\x1b[2J\\xff no'")):
            made.console("an").expect("OK", 0.05)


def test_console_gives_up_on_a_flood(board):
    board.answer = lambda _: b"x" * 2 * MAX_RECEIVED
    with console(board) as made:
        made.console("an").send("go")
        with pytest.raises(SerialError, match=f"within {MAX_RECEIVED} characters") as caught:
            made.console("an").expect("OK")
    assert len(str(caught.value)) < 1200


@contextlib.contextmanager
def run_with_relay(board, directory, tests, *options):
    (directory / "bench.toml").write_text(
        f'lock = "lock"\ncable = [{{ line = "pri", relay = "a" }}]\n'
        f'relay = [{{ name = "a", url = "{board.url}", kind = "lcus", channel = 1 }}]'
    )
    (directory / "test_it.py").write_text(tests)
    # A job in a shell's background inherits an ignored SIGINT.
    start = "import signal, pytest; signal.signal(2, signal.default_int_handler); exit(pytest.main())"
    command = [sys.executable, "-c", start, "--e1ag-bench", "bench.toml", *options]
    with subprocess.Popen(command, cwd=directory) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
def test_relays_are_restored_after_each_test_and_when_a_run_is_stopped(board, tmp_path, number):
    tests = (
        "def test_a(bench):\n bench.relay('a').open()\n"
        "def test_b(bench):\n bench.relay('a').open()\n bench.sleep(100)\n"
    )
    with run_with_relay(board, tmp_path, tests) as process:
        board.has(OFF + ON + OFF + ON)
        process.send_signal(number)
        assert process.wait(60) == pytest.ExitCode.INTERRUPTED
    board.has(OFF + ON + OFF + ON + OFF)


@pytest.mark.parametrize(("options", "wanted"), [((), OFF + ON + OFF), (("--e1ag-simulate",), b"")])
def test_cable_is_cut_by_its_relay_unless_simulated(board, tmp_path, options, wanted):
    with run_with_relay(board, tmp_path, "def test(bench):\n with bench.pri.cut(): pass", *options) as run:
        assert run.wait(60) == 0
    board.has(wanted)
