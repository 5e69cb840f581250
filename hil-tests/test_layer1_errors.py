"""Error performance: PRBS-15 on bearer timeslots, with G.826 figures. Needs both ends of a cable."""

import dataclasses

import pytest


@pytest.fixture
def cable(bench):
    cable = bench.cable(bench.settings.line[0].name)
    cable.need("both_ends", "raw")
    cable.wait_until_up()
    return cable


@pytest.fixture
def testers(bench, cable):
    """At the near and the far end, in sync, on bearers at the edges and in the middle of the frame."""
    testers = [cable.bert([1, 17, 30], at=end) for end in ("near", "far")]
    bench.wait(lambda: not any(tester.out_of_sync for tester in testers), "pattern sync")
    return testers


@pytest.fixture
def results(bench, testers, record_property):
    """Waits for the end of the measurement, and puts its figures in the report."""

    def results():
        bench.wait(lambda: not any(t.measuring for t in testers), "the end of the test", 3 + bench.patience)
        for end, tester in zip(("near", "far"), testers, strict=True):
            figures = dataclasses.asdict(tester.result)
            for name, value in (figures.pop("g826") | figures).items():
                record_property(f"{end} {name}", value)
        return [tester.result for tester in testers]

    return results


def measure(testers, seconds):
    for tester in testers:
        tester.measure(seconds)


@pytest.mark.clause("G.826")
def test_bearers_are_free_of_errors(testers, results):
    """Two seconds each way have no bit error, ES, SES or UAS."""
    measure(testers, 2)
    for result in results():
        assert result.clean, result


@pytest.mark.clause("G.826")
def test_few_bit_errors_make_an_errored_second(cable, testers, results):
    """One bit in 10,000 makes an ES but no SES, and only in its own direction."""
    with cable.bit_errors(1e-4, seed=1, by="far"):
        measure(testers, 1)
        near, far = results()
    assert (near.g826.es, near.g826.ses) == (1, 0)
    assert 0 < near.g826.bbe <= near.bit_errors
    assert far.clean, far


@pytest.mark.clause("G.826")
def test_ais_makes_a_severely_errored_second(bench, cable, testers, results):
    """A second with a defect is an SES, and the pattern is found again afterwards."""
    with cable.ais(by="far"):
        bench.wait(lambda: testers[0].out_of_sync, "loss of pattern sync")
        measure(testers, 1)
    near, _ = results()
    assert (near.g826.es, near.g826.ses, near.g826.bbe) == (1, 1, 0)
    bench.wait(lambda: not testers[0].out_of_sync, "pattern sync")


@pytest.mark.clause("G.822 controlled slips")
def test_slip_breaks_the_pattern_but_not_the_frame(bench, cable, testers):
    """A controlled slip shifts each timeslot once, and raises no alarm."""
    near, alarms = testers[0], []
    cable.near.on_alarm = alarms.append
    near.measure()
    with cable.slips(1, by="far"):
        bench.wait(lambda: near.result.sync_losses >= 3, "a loss of sync in each timeslot")
    assert (near.result.sync_losses, near.out_of_sync, alarms) == (3, [], [])
