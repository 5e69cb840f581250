"""Calls under load, and a standby MGC that takes over from one that dies."""

import pytest

CALLS = 10


@pytest.fixture(params=["pri", "v5"])
def access(request, bench):
    """The emulated callers, in service."""
    pri = request.param == "pri"
    bench.need(request.param, "emulated.pbx" if pri else "emulated.an")
    if pri and bench.settings.isdn[0].multipoint:
        pytest.skip("a basic access has too few B channels for a load")
    if not pri and not bench.settings.v5[0].peers.pstn_ports:
        pytest.skip("the V5 interface has no PSTN port")
    bench.up(pri=pri, v5=not pri)
    return bench.pbx if pri else bench.an


def start_load(bench, access, calls):
    rate = min(20, 200 / bench.patience)  # fewer on a slow bench
    return bench.load(access, calls=calls, rate=rate, hold=0.3)


def expect_clean_load(bench, access):
    load = start_load(bench, access, CALLS)
    bench.wait(lambda: load.done, f"{CALLS} calls ended", 3 * bench.patience)
    assert load.result.completed == CALLS, load.result.failures
    bench.wait(lambda: not access.leftovers(), "every port, bearer and call reference idle")


@pytest.mark.clause("RFC 4233 3.3.1.3", level="should")
def test_overlapping_calls_all_complete(bench, access):
    """Each of a run of calls is answered and cleared, and nothing stays busy."""
    expect_clean_load(bench, access)


@pytest.mark.clause("RFC 4233 4.3.1.2", level="should")
@pytest.mark.needs("emulated.mgc")
def test_standby_takes_over_under_load(bench, access):
    """The active MGC dies among calls. The standby takes the interface, and new calls all complete."""
    if any(side and side.max_associations == 1 for side in (bench.settings.iua, bench.settings.v5ua)):
        pytest.skip("the gateway has max_associations = 1")
    standby = bench.new_mgc(standby=True)
    bench.expect("^ASP Up Ack")
    load = start_load(bench, access, 100_000)
    bench.wait(lambda: load.result.completed and load.live, "calls under way")
    assert not standby.active
    bench.mgc.close(abort=True)
    bench.wait(lambda: standby.active, "the standby active", 3 * bench.patience)
    before = load.result.completed
    bench.wait(lambda: load.result.completed > before + CALLS, "calls completing again", 6 * bench.patience)
    load.stop()
    bench.wait(lambda: load.done, "the calls of the failover ended", 6 * bench.patience)
    expect_clean_load(bench, access)
    bench.wait(lambda: not standby.leftovers(), "nothing busy at the standby")
