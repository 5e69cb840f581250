import contextlib
import os
import threading

import pytest

from ag.bench import Bench
from ag.bench.pump import RealTime, SimulatedTime
from ag.bench.serial import SerialDevices
from ag.bench.settings import load_bench
from ag.sigtran import Type


def bench_on(pump, path=None):
    file = load_bench(path)
    return contextlib.closing(Bench(file, pump, SerialDevices(file.bench)))


@pytest.mark.parametrize(
    ("need", "reason"),
    [
        ("v5", "the bench has no V5 interface"),
        ("pri.second", "the bench has no second ISDN access"),
        ("pri.multipoint", "the bench has no multipoint access on the network side"),
        ("sctp", "the bench has no SCTP"),
        ("emulated.pbx", "the pbx is real equipment"),
        ("console.pbx.dial", "the bench has no console 'pbx'"),
    ],
)
def test_unmet_need_skips_with_its_reason(tmp_path, need, reason):
    (tmp_path / "gateway.toml").write_text(
        'line = [{ name = "a", driver = "virtual", listen = "127.0.0.1:0" }]\n'
        'isdn = [{ line = "a", interface_id = 1 }]\niua = { transport = "tcp", listen = "127.0.0.1:0" }'
    )
    (tmp_path / "bench.toml").write_text('gateway = "gateway.toml"\nreal = "access"')
    with bench_on(SimulatedTime(), tmp_path / "bench.toml") as bench:
        assert bench.lacks("pri") is None
        with pytest.raises(pytest.skip.Exception, match=reason):
            bench.need("pri", need)


@pytest.mark.parametrize(("multipoint", "expected"), [("false", [1]), ("true", [2])])
def test_terminals_take_the_multipoint_access_or_make_the_first_one_so(tmp_path, multipoint, expected):
    (tmp_path / "gateway.toml").write_text(
        'line = [{ name = "a", driver = "virtual", listen = "127.0.0.1:0" },\n'
        '        { name = "b", driver = "virtual", listen = "127.0.0.1:0" }]\n'
        'isdn = [{ line = "a", interface_id = 1 },\n'
        f'        {{ line = "b", interface_id = 2, multipoint = {multipoint} }}]\n'
        'iua = { transport = "tcp", listen = "127.0.0.1:0" }'
    )
    (tmp_path / "bench.toml").write_text('gateway = "gateway.toml"')
    with bench_on(SimulatedTime(), tmp_path / "bench.toml") as bench:
        terminals = bench.terminals()
        heard = terminals.asp.expect(Type.TEI_STATUS_INDICATION, tei=terminals.assign())
        assert (
            [heard.iid] == [each.interface_id for each in bench.settings.isdn if each.multipoint] == expected
        )
        assert not bench.file.gateway().isdn[0].multipoint


def test_misspelt_need_is_an_error_and_no_skip():
    with bench_on(SimulatedTime()) as bench, pytest.raises(ValueError, match="unknown need 'v6'"):
        bench.need("v6")


def test_failed_wait_shows_what_was_expected_and_the_last_messages():
    with bench_on(SimulatedTime()) as bench:
        bench.up(v5=False)
        bench.connect(bench.pbx.dial("9000"))
        with pytest.raises(
            AssertionError, match=r"(?s)within 0.1 s: NOTHING\nThe last messages.*CONNECT cr 1"
        ):
            bench.expect("NOTHING", 0.1)


def test_each_test_starts_afresh_and_leaves_nothing_running():
    def held():
        return len(os.listdir("/proc/self/fd")), threading.active_count()

    after = []
    with contextlib.closing(RealTime()) as pump:
        for _ in range(2):  # the first starts what a process keeps, such as the SCTP stack
            with bench_on(pump) as bench:
                assert not bench.seen("")
                bench.up()
                bench.connect(bench.an.port(1).dial("2001"))
                bench.an.port(1).block()
            after.append(held())
        assert pump.wait(lambda: all(timer.cancelled() for timer in pump.loop._scheduled), 1)
    assert after[1] <= after[0]
