"""That the benchmarks work and that their check can fail. No figure is judged here."""

import asyncio
import json

import pytest
from typer.testing import CliRunner

from ag.cli import app
from ag.perf import cases
from ag.perf.generator import loaded
from ag.perf.report import Result
from ag.perf.subject import Layout
from ag.perf.traffic import PAYLOAD, Direction
from ag.transport import Transport, probe
from tests.perf import compare_libpri
from tests.support import needs
from tests.support.process import e1ag


@pytest.mark.parametrize("case", cases.CASES)
def test_a_short_run_works(case):
    if case == "sctp" and probe(Transport.SCTP_UDP):
        needs.missing("libusrsctp")
    run = e1ag("bench", case, "--seconds", 0.1, "--runs", 1, "--json")
    assert run.returncode == 0, run.stdout + run.stderr
    report = json.loads(run.stdout)
    (result,) = report["cases"]
    assert report["cpu"]
    assert (result["case"], result["faults"]) == (case, [])
    figures = {figure["name"]: figure["median"] for figure in result["figures"]}
    assert figures["completed"] > 0 if case == "calls" else any(figures.values())


@pytest.mark.parametrize(
    ("numbers", "faults"),
    [
        ([0, 1, 2], []),
        ([0, 1], ["1 messages never arrived"]),
        ([0, 2], ["1 messages never arrived", "1 messages were overtaken"]),
        ([0, 1, 1, 2], ["1 messages came twice or late"]),
        (
            [0, 2, 1],
            ["1 messages never arrived", "1 messages were overtaken", "1 messages came twice or late"],
        ),
    ],
)
def test_the_order_check(numbers, faults):
    direction, expected = Direction("up"), 0
    direction.sent = 3
    for number in numbers:
        expected = direction.arrive(PAYLOAD.pack(number, 0), expected, 0)
    assert direction.faults() == [f"up: {fault}" for fault in faults]


def test_a_message_that_the_gateway_relays_twice_is_a_fault():
    async def main():
        faults = []
        async with loaded(Layout(), faults) as generator:
            link = generator.links[0]
            generator.up.sent += 1
            link.waiting += [PAYLOAD.pack(0, 0)] * 2
            link.transmit()
            await generator.subject.until(lambda: generator.up.repeated, "the repeat")
        return faults

    assert asyncio.run(main()) == ["to the MGC: 1 messages came twice or late"]


@pytest.mark.parametrize(("faults", "code"), [([], 0), (["a message strayed"], 1)])
def test_a_fault_fails_the_run_and_a_missed_target_does_not(monkeypatch, faults, code):
    result = Result("cpu", faults=faults)
    result.add("ratio", "times", [1, 3, 9], ("at most", 2.5))
    monkeypatch.setattr(cases, "measure", lambda *_: result)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    run = CliRunner().invoke(app, ["bench", "cpu"])
    assert run.exit_code == code
    assert "MISSED: at most 2.5" in run.stdout
    assert ("FAILED: a message strayed" in run.stdout) == bool(faults)


@pytest.mark.parametrize(
    ("arguments", "text"), [(["cpus"], "choose from cpu, line-rate"), (["--seconds", "nan"], "give 0.05 to")]
)
def test_bad_arguments_are_explained(arguments, text):
    run = e1ag("bench", *arguments)
    assert run.returncode == 2
    assert text in run.stderr


def test_libpri_and_our_machine_acknowledge_the_same_frames():
    assert len(compare_libpri.compare(rounds=2, runs=1)) == 4  # it checks every RR
