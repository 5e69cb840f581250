"""The Q.921 suite with libpri as the real PBX. docs/data-link.md explains each disagreement."""

import asyncio
import ctypes
import select
import socket
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

from tests.bench.mutation import SUITES
from tests.support.libpri import Libpri, library

T200, T203 = 0.4, 2
_TIMERS = {4: T200, 7: T203}  # by PRI_TIMER_ number

BENCH = 'gateway = "gateway.toml"\nreal = ["pbx"]\n'
GATEWAY = f"""
line = [{{ name = "pri", driver = "frames", path = "pri" }}]
isdn = [{{ line = "pri", interface_id = 1, lapd = {{ t200 = {T200}, t203 = {T203} }} }}]
iua = {{ listen = "127.0.0.1:0" }}
"""

CARRIED_ON = "should have sent SABME, but it carried on"
DISAGREEMENTS = {
    "test_undefined_frame_reestablishes[unnumbered]": CARRIED_ON,
    "test_undefined_frame_reestablishes[supervisory]": CARRIED_ON,
    "test_supervisory_frame_with_information_reestablishes": CARRIED_ON,
    "test_oversize_i_frame_reestablishes[lapd]": CARRIED_ON,
    "test_short_frame_is_ignored": "the equipment sent ['SABME'",
    "test_i_frame_marked_as_a_response_is_not_accepted[pbx]": "N(R) is 1, not 0",
    "test_i_frame_to_the_group_tei_does_not_reach_the_link": "N(R) is 1, not 0",
}


async def be_the_pbx(path):
    """Each case lays its line anew, and gets a fresh libpri."""
    while True:
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as line:
            if line.connect_ex(str(path)) == 0:
                hung_up = select.poll()
                hung_up.register(line, select.POLLHUP)
                with Libpri(line.fileno()) as pbx:
                    for timer, seconds in _TIMERS.items():
                        assert (
                            library().pri_set_timer(ctypes.c_void_p(pbx._pri), timer, int(seconds * 1000))
                            == 0
                        )
                    while not hung_up.poll(0):
                        await asyncio.sleep(0.01)
        await asyncio.sleep(0.01)


async def run_suite(directory):
    (directory / "bench.toml").write_text(BENCH)
    (directory / "gateway.toml").write_text(GATEWAY)
    pbx = asyncio.create_task(be_the_pbx(directory / "pri" / "ts16"))
    options = [f"--e1ag-bench={directory}/bench.toml", f"--junitxml={directory}/junit.xml"]
    options += ["-pno:cacheprovider", "--tb=short", "-k", "not lapv5 and not gateway"]
    suite = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "pytest", SUITES / "test_q921.py", *options
    )
    try:
        await suite.wait()
    finally:
        pbx.cancel()
        if suite.returncode is None:
            suite.kill()


def test_libpri_passes_but_for_the_known_disagreements():
    library()
    with tempfile.TemporaryDirectory() as directory:  # short enough for a socket's path
        asyncio.run(run_suite(Path(directory)))
        cases = list(ElementTree.parse(Path(directory) / "junit.xml").iter("testcase"))
    outcomes = {
        case.get("name"): " ".join(
            f"{each.tag}: {each.get('message')} {each.text}"
            for each in case
            if each.tag in ("failure", "error", "skipped")
        )
        for case in cases
    }
    assert {name for name, outcome in outcomes.items() if outcome} == set(DISAGREEMENTS)
    for name, symptom in DISAGREEMENTS.items():
        assert symptom in outcomes[name]
    assert len(outcomes) - len(DISAGREEMENTS) >= 28
