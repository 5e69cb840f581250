"""Benches whose "real equipment" is outside the pytest process, on virtual lines."""

import asyncio
import contextlib
import re
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from ag import config
from ag.peers import run_an
from tests.support.process import Process

ROOT = Path(__file__).parents[2]
CALLS = ["pri_calls.py::test_pbx_calls_and_clears", "v5_calls.py::test_pstn_subscriber_calls_and_clears"]
START_UP = "v5_interface.py::test_start_up_verifies_variant_and_interface_id"


@pytest.fixture
def gateway(tmp_path):
    """The example, on free ports."""
    with contextlib.ExitStack() as stack:

        def free(_):
            return f"127.0.0.1:{stack.enter_context(socket.create_server(('127.0.0.1', 0))).getsockname()[1]}"

        text = re.sub(r"127\.0\.0\.1:\d+", free, (ROOT / "examples/virtual.toml").read_text())
    (tmp_path / "gateway.toml").write_text(text)
    return tmp_path / "gateway.toml"


def run(gateway, text, *cases):
    bench = gateway.with_name("bench.toml")
    bench.write_text(f'gateway = "gateway.toml"\nlock = "lock"\npatience = 20\n{text}')
    tests = [f"hil-tests/test_{case}" for case in cases]
    command = [sys.executable, "-m", "pytest", "-rs", f"--e1ag-bench={bench}", *tests]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_real_gateway(gateway):
    with Process("run", gateway) as process:
        process.wait_for("is running")
        assert "3 passed" in run(gateway, 'real = ["gateway"]', START_UP, *CALLS)


def test_real_mgc(gateway):
    with Process("mgc", gateway):
        assert "2 passed" in run(gateway, 'real = ["mgc"]', *CALLS)


def test_real_mgc_and_access(gateway):
    with Process("mgc", gateway), Process("pbx", gateway), Process("an", gateway):
        output = run(gateway, 'real = ["mgc", "access"]', START_UP, *CALLS)
    assert "1 passed, 2 skipped" in output
    assert "the bench has no console 'pbx'" in output


def test_real_an_is_worked_through_its_console(gateway):
    listener, commands, done = socket.create_server(("127.0.0.1", 0)), [], threading.Event()
    text = (
        f'real = ["an"]\n[[console]]\nname = "an"\nurl = "socket://127.0.0.1:{listener.getsockname()[1]}"\n'
        'newline = "\\n"\nprompt = "OK"\n'
        'commands = { dial = "dial {port} {number}", on_hook = "clear {port}" }'
    )

    async def equipment():
        async def serve(reader, writer):
            with contextlib.closing(writer):
                async for line in reader:
                    commands.append(line.decode().strip())
                    _, port, *number = line.decode().split()
                    port = an.port(int(port))
                    port.dial(*number) if number else [call.hang_up() for call in port.calls]
                    writer.write(b"OK\n")

        async with run_an(config.load(gateway)) as an, await asyncio.start_server(serve, sock=listener):
            await asyncio.to_thread(done.wait)

    thread = threading.Thread(target=asyncio.run, args=[equipment()])
    thread.start()
    try:
        assert "2 passed" in run(gateway, text, CALLS[1], "v5_interface.py::test_audit_finds_the_connection")
    finally:
        done.set()
        thread.join()
    assert commands == 2 * ["dial 1 9000", "clear 1"]  # the second case left its phone off hook


def test_first_example():
    command = [sys.executable, "-m", "pytest", "--e1ag-simulate", "--e1ag-bench=bench-virtual.toml", "."]
    done = subprocess.run(command, cwd=ROOT / "examples/bench", capture_output=True, text=True)
    assert "1 passed" in done.stdout
