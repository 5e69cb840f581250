import asyncio
import signal

import pytest

from ag.peers import until
from tests.soak import checks
from tests.soak.checks import Level, SoakError
from tests.soak.soak import SETTLE, run

pytestmark = pytest.mark.timeout(900)


def test_a_short_soak_passes(tmp_path):
    assert asyncio.run(run(tmp_path, 1, lambda soak: soak.run(10, share=0))) == []


def test_a_held_call_an_open_socket_and_a_traceback_are_found(tmp_path):
    async def script(soak):
        await soak.checkpoint()
        await soak.rig.reload(spare=True)
        assert "descriptors rose" in " ".join(await soak._leaks())
        call = soak.pbx.dial("9000")
        await until(lambda: call.is_connected, SETTLE)
        with pytest.raises(SoakError, match="PBX: line pbx"):
            await soak.checkpoint(within=0)
        await soak.examine_mgc(quiet=0)
        soak.loop.call_soon(lambda: 1 / 0)
        await asyncio.to_thread(soak.rig.gateway.stop, signal.SIGKILL)
        await soak.checkpoint()

    held, died, traceback = asyncio.run(run(tmp_path, 1, script))
    assert "MGC stops, but is not idle" in held
    assert "gateway exit code -9" in died
    assert traceback == "a traceback in peers.log"


def test_a_lost_or_queued_message_is_found():
    flow = {"offered": 6, "sent": 3, "queued": 1, "dropped": {"line_down": 2}}
    interface = {"name": "1", "to_mgc": flow, "to_line": flow | {"queued": 0}}
    status = {"backhauls": [{"protocol": "IUA", "interfaces": [interface]}]}
    assert [problem.split(":")[0] for problem in checks.unbalanced(status)] == [
        "IUA 1 to_line does not add up"
    ]
    assert checks.queued(status) == ["IUA 1 to_mgc has 1 queued"]


def test_growth_silence_and_too_few_calls_are_found():
    assert checks.leaks(Level(9, 9, 5096), Level(9, 9, 1000)) == []
    assert checks.leaks(Level(9, 9, 5097), Level(9, 9, 1000)) == ["rss_kib rose from 1000 to 5097"]
    assert checks.leaks(Level(9, 10, 1000), Level(9, 9, 1000)) == ["timers rose from 9 to 10"]
    assert checks.mgc_leftovers("the MGC is running")
    assert checks.too_few(49, 100, 0.5)
    assert checks.too_few(0, 100, 0)
    assert not checks.too_few(50, 100, 0.5)
