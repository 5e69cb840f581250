"""The docs, the examples and the help keep to what a user can rely on."""

import importlib
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ag.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "firmware-configs/README.md", *sorted(ROOT.glob("docs/*.md"))]
PROGRAMS = sorted([*ROOT.glob("examples/**/*.py"), *ROOT.glob("hil-tests/*.py")])


def public_names():
    section = (ROOT / "docs/architecture.md").read_text().partition("## The public API")[2]
    modules = re.findall(r"`([\w.]+)`", "".join(re.findall(r"^\| `[^|]+", section, re.M)))
    names = {f"{module}.{name}" for module in modules for name in importlib.import_module(module).__all__}
    return names | set(modules)


def imported_names(text):
    yield from re.findall(r"^ *import ((?:ag|e1line)\b[\w.]*)", text, re.M)
    for module, names in re.findall(r"^ *from ((?:ag|e1line)\b[\w.]*) import (\([^)]*|.*)", text, re.M):
        yield from (f"{module}.{name}" for name in re.findall(r"(?:^|,)[\s(]*(\w+)", names))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_docs_examples_and_the_suite_import_only_public_names():
    used = {name for file in PAGES + PROGRAMS for name in imported_names(file.read_text())}
    assert {"ag.config", "ag.peers.run_mgc"} <= used
    assert used - public_names() == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@pytest.mark.parametrize("page", ["data-link.md", "lines.md"])
def test_the_first_snippet_runs_alone(page):
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)[1], {})


@pytest.mark.parametrize("command", ["status", "reload", "init", "doctor", "bench", "hil"])
def test_usage_brackets_an_optional_argument_once(command):
    usage = CliRunner().invoke(app, [command, "--help"]).output
    assert "Usage" in usage
    assert "[[" not in usage
