"""A case's verdict, from what happened and from how binding its clause is."""

from typing import Literal, NamedTuple

import pytest

Verdict = Literal["error", "failed", "warning", "skipped", "passed"]
VERDICTS: tuple[Verdict, ...] = ("error", "failed", "warning", "skipped", "passed")
"""The worst first."""
LEVELS = ("must", "should", "advice")
WARNED = "warned"
"""The terminal's category. pytest keeps "warnings" for Python's own."""

VERDICT = pytest.StashKey[Verdict]()
"""On a test's item: the verdict so far."""


class Clause(NamedTuple):
    reference: str
    level: str = "must"
    ru: str | None = None


def clauses(item: pytest.Item) -> list[Clause]:
    """Those of the test itself, or else of its class or module. Raises `ValueError`."""
    marks = list(item.iter_markers_with_node("clause"))
    try:
        found = [Clause(*mark.args, **mark.kwargs) for node, mark in marks if node is marks[0][0]]
        if all(isinstance(clause.reference, str) and clause.level in LEVELS for clause in found):
            return found
    except TypeError:
        pass
    raise ValueError(
        f"bad clause marker; write clause('RFC 4233 4.3.3.1', level=..., ru=...), level in {LEVELS}"
    )


def judge(item: pytest.Item, call: pytest.CallInfo[None], report: pytest.TestReport) -> None:
    """Give the report its verdict. pytest has only three outcomes, so a warning travels as an xfail."""
    try:
        named = clauses(item)
    except ValueError:  # the set-up has reported it
        named = []
    level = min((clause.level for clause in named), key=LEVELS.index, default="must")
    reference = "; ".join(clause.reference for clause in named)
    if report.failed and (call.when != "call" or _crashed(call)):
        item.stash[VERDICT] = "error"
    elif report.failed and call.excinfo and level != "must":
        item.stash[VERDICT] = "warning"
        report.outcome = "skipped"
        cause = str(call.excinfo.value).partition("\n")[0]
        report.wasxfail = f"WARNING, {reference} ({level}): {cause}"
    elif call.when == "call" or report.skipped:
        item.stash.setdefault(VERDICT, report.outcome)
    if VERDICT in item.stash:
        report.user_properties.append(("verdict", item.stash[VERDICT]))
    if named:
        report.user_properties += [("clause", reference), ("level", level)]


def _crashed(call: pytest.CallInfo[None]) -> bool:
    """Whether something broke other than a check on the equipment, such as an assert of e1ag's own."""
    if call.excinfo is None:
        return False
    if not call.excinfo.errisinstance((AssertionError, pytest.fail.Exception)):
        return True
    modules = [f"{entry.frame.f_globals.get('__name__')}." for entry in call.excinfo.traceback]
    ours = modules[-1].startswith(("ag.", "e1line.")) and not modules[-1].startswith("ag.bench.")
    return ours or "pytest_timeout." in modules[-3:]


def is_warning(report: pytest.TestReport | pytest.CollectReport) -> bool:
    return report.when == "call" and ("verdict", "warning") in getattr(report, "user_properties", ())
