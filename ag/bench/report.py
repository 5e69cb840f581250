"""The plugin behind --e1ag-report: it follows the run, and writes the report however that ends."""

import contextlib
import inspect
import time
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pytest

from ag.bench import report_formats, verdicts
from ag.bench.plugin import BENCH, CAPTURE
from ag.bench.report_directory import JUNIT, PAGE, ReportDirectory
from ag.bench.report_model import Case, Run
from ag.observe.html import ladder_fragment

if TYPE_CHECKING:
    from _pytest.terminal import TerminalReporter

PASSED_ROWS, OTHER_ROWS = 80, 400
"""A ladder shows a test's last messages. Its capture has all."""
MAX_TEXT = 20_000
"""Characters of a failure or a property."""


def _first_line(thing: object) -> str:
    return inspect.cleandoc(getattr(thing, "__doc__", None) or "").partition("\n")[0]


def _bounded(value: object, limit: int = MAX_TEXT) -> str:
    text, half = str(value), limit // 2
    if len(text) <= limit:
        return text
    return f"{text[:half]} [{len(text) - limit:,} characters left out] {text[-half:]}"


def _reason(report: pytest.TestReport | pytest.CollectReport) -> str:
    if hasattr(report, "wasxfail"):
        text = report.wasxfail if verdicts.is_warning(report) else f"expected to fail: {report.wasxfail}"
    elif isinstance(report.longrepr, tuple):
        text = report.longrepr[2].removeprefix("Skipped: ")
    elif crash := getattr(report.longrepr, "reprcrash", None):
        text = crash.message.removeprefix("AssertionError: ")
    else:
        text = report.longreprtext.rpartition("\n")[2]
    return _bounded(text.partition("\n")[0], 400)


class Reporter:
    def __init__(self, directory: ReportDirectory, run: Run) -> None:
        self._directory, self._run = directory, run
        self._began = time.monotonic()
        self._running: pytest.Item | None = None
        self._count = 0
        self._problem: str | None = None

    def _case(self, item: pytest.Item) -> Case:
        if item.nodeid not in self._run.cases:
            summary = _first_line(getattr(item, "function", None))
            case = Case(item.nodeid, summary, reason="the run ended before it")
            with contextlib.suppress(ValueError):  # its set-up will report it
                case.clauses = verdicts.clauses(item)
            self._run.cases[item.nodeid] = case
            self._run.suites[item.nodeid.partition("::")[0]] = _first_line(getattr(item, "module", None))
        return self._run.cases[item.nodeid]

    def pytest_itemcollected(self, item: pytest.Item) -> None:
        self._case(item)

    def pytest_deselected(self, items: Sequence[pytest.Item]) -> None:
        for item in items:
            self._case(item).reason = "deselected"

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if not report.passed:
            case = self._run.cases[report.nodeid] = Case(report.nodeid, reason=_reason(report))
            case.verdict = "error" if report.failed else "skipped"
            case.text = _bounded(report.longreprtext) if report.failed else ""

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> None:
        self._running = item
        self._count += 1
        self._case(item).reason = "interrupted"
        item.stash[CAPTURE] = self._directory.claim_capture(self._count, item.name)

    def record(self, item: pytest.Item, report: pytest.TestReport) -> None:
        """Each phase of a test, once it has its verdict."""
        case = self._case(item)
        case.seconds += report.duration
        if not report.passed:
            case.reason = _reason(report)
            if not isinstance(report.longrepr, tuple):
                case.text = f"{case.text}\n\n{_bounded(report.longreprtext)}".strip("\n")
        if report.when == "teardown":
            case.verdict = item.stash.get(verdicts.VERDICT, None)
            if case.verdict == "passed":
                case.reason = ""
            self._keep_evidence(item)

    def _keep_evidence(self, item: pytest.Item) -> None:
        case, capture, self._running = self._case(item), item.stash[CAPTURE], None
        case.properties = [(str(name), _bounded(value)) for name, value in item.user_properties]
        bench = item.stash.get(BENCH, None)
        if bench is None or (case.verdict == "skipped" and not bench.journal.events):
            capture.unlink(missing_ok=True)
            return
        case.capture = str(capture.relative_to(self._directory.path)) if capture.exists() else None
        for cable in bench.cables.values():
            self._run.note_cable(cable)
        if events := bench.journal.events:
            rows = PASSED_ROWS if case.verdict in ("passed", "skipped") else OTHER_ROWS
            case.ladder = ladder_fragment(deque(bench.journal.entries(), rows), start=events[0].time)
            case.earlier = max(0, len(events) - rows)

    def pytest_keyboard_interrupt(self, excinfo: pytest.ExceptionInfo[BaseException]) -> None:
        self._run.incomplete = str(excinfo.value) or "interrupted"

    @pytest.hookimpl(trylast=True)  # after pytest has torn down an interrupted test
    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        run = self._run
        if self._running is not None:
            self._keep_evidence(self._running)
        if any(case.verdict is None and case.reason != "deselected" for case in run.cases.values()):
            run.incomplete = run.incomplete or str(session.shouldfail or "not every test ran")
        elif session.exitstatus in (pytest.ExitCode.INTERNAL_ERROR, pytest.ExitCode.USAGE_ERROR):
            run.incomplete = "pytest could not run the tests"
        run.seconds = time.monotonic() - self._began
        try:
            for name, render in ((JUNIT, report_formats.junit), (PAGE, report_formats.page)):
                self._directory.claim(name).write_text(render(run), "utf-8")
        except OSError as error:
            self._problem = f"cannot write the report to {self._directory.path}: {error.strerror}"
        if session.exitstatus == pytest.ExitCode.OK and (
            self._problem or not run.result.startswith("passed")
        ):
            session.exitstatus = pytest.ExitCode.TESTS_FAILED

    @pytest.hookimpl(trylast=True)
    def pytest_terminal_summary(self, terminalreporter: "TerminalReporter") -> None:
        terminalreporter.section(f"e1ag: {self._run.result}")
        terminalreporter.line(self._problem or f"Report: {self._directory.path / PAGE}")
