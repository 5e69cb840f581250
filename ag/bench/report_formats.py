"""A run as JUnit XML, and as one page that needs no script and no other file."""

from collections.abc import Iterable
from xml.etree import ElementTree

import jinja2

from ag.bench.coverage import NOT_COVERED
from ag.bench.report_model import Case, Run, tally
from ag.observe.html import LADDER_CSS
from ag.observe.logs import printable


def _legible(value: object) -> object:
    """XML cannot hold control characters, nor UTF-8 a lone surrogate. Markup is no plain `str`."""
    return "\n".join(map(printable, value.expandtabs().split("\n"))) if type(value) is str else value


def page(run: Run) -> str:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("ag.bench"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_legible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    numbers = {name: number for number, name in enumerate(run.cases, 1)}
    suites: dict[str, list[Case]] = {}
    for case in run.cases.values():
        suites.setdefault(case.id.partition("::")[0], []).append(case)
    return templates.get_template("report.html").render(
        run=run,
        numbers=numbers,
        suites=suites,
        tally=tally,
        unseen=NOT_COVERED.items(),
        ladder_css=LADDER_CSS,
    )


def _add(parent: ElementTree.Element, tag: str, text: str = "", **keys: object) -> ElementTree.Element:
    element = ElementTree.SubElement(parent, tag, {key: str(_legible(value)) for key, value in keys.items()})
    element.text = str(_legible(text))
    return element


def _add_properties(parent: ElementTree.Element, pairs: Iterable[tuple[str, str]]) -> None:
    properties = _add(parent, "properties")
    for name, value in pairs:
        _add(properties, "property", name=name, value=value)


def junit(run: Run) -> str:
    """JUnit knows no warning. It is a <skipped type="warning">, which no reader counts as a pass."""
    cases = list(run.cases.values())
    if run.result in ("incomplete", "nothing passed"):  # or a CI server would show it green
        cases.append(Case("e1ag::run", verdict="error", reason=run.incomplete or "nothing passed"))
    counts, root = tally(cases), ElementTree.Element("testsuites")
    suite = _add(
        root,
        "testsuite",
        name="e1ag hil",
        tests=len(cases),
        errors=counts.get("error", 0),
        failures=counts.get("failed", 0),
        skipped=sum(counts.get(status, 0) for status in ("warning", "skipped", "not run")),
        time=f"{run.seconds:.3f}",
        timestamp=run.started.isoformat(timespec="seconds"),
    )
    facts = [(name.lower().replace(" ", "_"), value) for name, value in run.facts().items()]
    facts += [(f"line.{name}", f"{kind} (driver {drivers})") for name, kind, drivers in run.lines()]
    _add_properties(suite, [*facts, ("result", run.result), ("warnings", str(counts.get("warning", 0)))])
    for case in cases:
        module, _, name = case.id.partition("::")
        module = module.removesuffix(".py").replace("/", ".")
        element = _add(suite, "testcase", classname=module, name=name or module, time=f"{case.seconds:.3f}")
        pairs = [("verdict", case.status)]
        for clause in case.clauses:
            pairs += [("clause", clause.reference), ("level", clause.level)]
            pairs += [("ru", clause.ru)] if run.russian and clause.ru else []
        pairs += [("capture", case.capture)] if case.capture else []
        _add_properties(element, pairs + case.properties)
        if case.verdict in ("failed", "error"):
            _add(element, "error" if case.verdict == "error" else "failure", case.text, message=case.reason)
        elif case.verdict != "passed":
            _add(element, "skipped", case.text, type=case.status, message=case.reason)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="utf-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"
