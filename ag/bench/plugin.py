"""The pytest plugin: options, markers and the `bench` fixture."""

import contextlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from ag.bench import verdicts

if TYPE_CHECKING:
    from _pytest.terminal import TerminalReporter

    from ag.bench.bench import Bench
    from ag.bench.pump import Pump
    from ag.bench.serial import SerialDevices
    from ag.bench.settings import BenchFile

REPORTER = "e1ag-report"
FILE = pytest.StashKey["BenchFile"]()
BENCH = pytest.StashKey["Bench"]()
"""On a test's item, from its set-up until its report is made."""
CAPTURE = pytest.StashKey[Path]()
"""On a test's item before its set-up, if it is to have a capture."""


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("e1ag")
    group.addoption(
        "--e1ag-bench", type=Path, metavar="FILE", help="the bench file; by default all is virtual"
    )
    group.addoption(
        "--e1ag-simulate", action="store_true", help="on virtual lines and a fake clock, in no time"
    )
    group.addoption(
        "--e1ag-report", type=Path, metavar="DIR", help="write index.html, junit.xml and captures there"
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "needs(*names): skip, with the reason, on a bench that lacks these")
    config.addinivalue_line(
        "markers",
        "clause(reference, level='must', ru=None): what the case checks; 'should' and 'advice' warn",
    )
    if config.getoption("e1ag_report") and not (config.getoption("collectonly") or config.getoption("help")):
        _start_report(config)
    if config.getoption("e1ag_bench"):
        bench_file(config)  # a bad file stops the run before any test


def _start_report(config: pytest.Config) -> None:
    from ag.bench.report import Reporter
    from ag.bench.report_directory import ReportDirectory
    from ag.bench.report_model import Run

    if config.getoption("numprocesses", None):
        raise pytest.UsageError("a bench runs one test at a time; leave out -n")
    directory = ReportDirectory(config.getoption("e1ag_report"))
    config.add_cleanup(directory.close)
    run = Run(bench_file(config), config.getoption("e1ag_simulate"))
    config.pluginmanager.register(Reporter(directory, run), REPORTER)


def bench_file(config: pytest.Config) -> "BenchFile":
    from ag.bench.settings import load_bench
    from ag.config import ConfigError

    if FILE not in config.stash:
        try:
            config.stash[FILE] = load_bench(config.getoption("e1ag_bench"))
        except ConfigError as error:
            raise pytest.UsageError(str(error)) from None
        if config.getoption("e1ag_simulate") and config.stash[FILE].bench.real:
            raise pytest.UsageError("--e1ag-simulate cannot drive real equipment; leave it out")
        if config.getoption("e1ag_simulate"):  # no relay cuts a simulated line
            config.stash[FILE] = config.stash[FILE].without_serial()
    return config.stash[FILE]


def _is_judged(item: pytest.Item) -> bool:
    """Other projects' tests are left alone, even if they have a `bench` or a `clause` of their own."""
    return "_e1ag_rig" in getattr(item, "fixturenames", ()) or item.config.pluginmanager.has_plugin(REPORTER)


def pytest_runtest_setup(item: pytest.Item) -> None:
    if _is_judged(item):
        verdicts.clauses(item)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(
    item: pytest.Item, call: pytest.CallInfo[None]
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if _is_judged(item):
        verdicts.judge(item, call, report)
    if reporter := item.config.pluginmanager.get_plugin(REPORTER):
        reporter.record(item, report)
    if call.when == "teardown" and BENCH in item.stash:
        del item.stash[BENCH]  # its journal is large, and items live as long as the run
    return report


@pytest.hookimpl(wrapper=True)
def pytest_report_teststatus(report: pytest.TestReport) -> Generator[None, object, object]:
    status = yield
    if verdicts.is_warning(report):
        return verdicts.WARNED, "W", ("WARNING", {"yellow": True})
    if report.when == "call" and ("verdict", "error") in report.user_properties:
        return "error", "E", "ERROR"
    return status


def pytest_terminal_summary(terminalreporter: "TerminalReporter") -> None:
    if warned := terminalreporter.stats.get(verdicts.WARNED):
        from ag.observe.logs import printable

        terminalreporter.section("recommendations not met", yellow=True)
        for report in warned:
            terminalreporter.line(printable(f"{report.nodeid}: {report.wasxfail}"))


@pytest.fixture(scope="session")
def _e1ag_rig(pytestconfig: pytest.Config) -> Iterator[tuple["Pump | None", "SerialDevices"]]:
    from ag.bench.lock import LockError, locked, stopping_cleanly
    from ag.bench.pump import RealTime
    from ag.bench.serial import SerialDevices, SerialError

    with contextlib.ExitStack() as stack:
        file, simulate = bench_file(pytestconfig), pytestconfig.getoption("e1ag_simulate")
        serial = SerialDevices(file.bench)
        try:
            if not simulate:
                stack.enter_context(locked(file))
                stack.enter_context(stopping_cleanly())
            serial.restore()
        except (LockError, SerialError) as error:
            pytest.exit(str(error), pytest.ExitCode.USAGE_ERROR)
        stack.callback(serial.close)
        yield None if simulate else stack.enter_context(contextlib.closing(RealTime())), serial


@pytest.fixture
def bench(
    request: pytest.FixtureRequest, _e1ag_rig: tuple["Pump | None", "SerialDevices"]
) -> Iterator["Bench"]:
    """The bench, with nothing started. All that a test starts or breaks is undone when it ends."""
    from ag.bench.bench import Bench
    from ag.bench.pump import SimulatedTime

    (pump, serial), item = _e1ag_rig, request.node
    made = Bench(bench_file(request.config), pump or SimulatedTime(), serial, item.stash.get(CAPTURE, None))
    item.stash[BENCH] = made
    with contextlib.closing(made):
        for marker in item.iter_markers("needs"):
            made.need(*marker.args)
        yield made
