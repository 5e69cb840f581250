"""Runs one case of hil-tests/ in this process, so that it meets whatever the caller has monkeypatched."""

import contextlib
import io
from pathlib import Path

import pytest

SUITES = Path(__file__).parents[2] / "hil-tests"

# The outer run keeps its timer, its file descriptors and its log handlers.
_ISOLATED = ["-o", "addopts=", "--capture=sys", "--import-mode=importlib", "--tb=short"]
_ISOLATED += [f"-pno:{name}" for name in ("timeout", "cacheprovider", "faulthandler", "cov", "xdist")]
_ISOLATED += ["-W", "ignore::pytest.PytestConfigWarning", "-W", "ignore::pytest.PytestUnknownMarkWarning"]


class _Reports(list):
    __hash__ = object.__hash__

    def pytest_runtest_logreport(self, report):
        self.append(report)


def verdict(node_id, *options):
    """'passed', 'failed', 'warning' or 'skipped', for such as "test_iua.py::test_x[iua]".

    A case that crashes has caught nothing, so that is an error here, as is an id that is not one case's.
    """
    reports, output = _Reports(), io.StringIO()
    crashes = []

    class Crashes:
        def pytest_exception_interact(self, call):
            if not call.excinfo.errisinstance((AssertionError, pytest.fail.Exception)):
                crashes.append(call.excinfo)

    case = str(SUITES / node_id.removeprefix("hil-tests/"))
    with contextlib.redirect_stdout(output):
        pytest.main([case, "--e1ag-simulate", *_ISOLATED, *options], plugins=[reports, Crashes()])
    print(output.getvalue())
    if crashes or len({report.nodeid for report in reports}) != 1:
        raise RuntimeError(f"{node_id} crashed, or is not exactly one case:\n{output.getvalue()}")
    given = [value for report in reports for key, value in report.user_properties if key == "verdict"]
    outcomes = {report.outcome for report in reports}
    return given[-1] if given else next(o for o in ("failed", "skipped", "passed") if o in outcomes)


def wrap(monkeypatch, owner, name, wrapper):
    """Replace a function by `wrapper`, which gets the real one as its first argument."""
    real = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments, **keywords: wrapper(real, *arguments, **keywords))
