"""`e1ag hil`: the HIL suite, or the user's own tests, under pytest."""

import os
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from ag import config
from ag.cli.common import BAD_INPUT, FAILED, fail

SETTINGS = {"ignore_unknown_options": True}

_PACKAGE = Path(__file__).resolve().parents[1]
_TAKE_A_VALUE = {"-c", "-k", "-m", "-o", "-p", "-r", "-W", "--basetemp", "--confcutdir", "--config-file"}
_TAKE_A_VALUE |= {"--deselect", "--ignore", "--ignore-glob", "--junitxml", "--log-file", "--rootdir"}
_RUN_NOTHING = {"--co", "--collect-only", "--fixtures", "--markers", "-h"}


def hil(
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="ARGUMENT",
            help="A bench file (by default all is virtual), then test paths (by default the whole suite) "
            "and pytest's options, such as -k or -x.",
            show_default=False,
        ),
    ] = None,
    report: Annotated[
        Path, typer.Option("--report", metavar="DIR", help="For index.html, junit.xml and the captures.")
    ] = Path("hil-report"),
    simulate: Annotated[
        bool, typer.Option("--simulate", help="On virtual lines and a fake clock, in no time.")
    ] = False,
) -> None:
    """Run the HIL suite on a bench, and write a report."""
    import pytest

    from ag.bench.report_directory import ReportDirectory
    from ag.bench.settings import load_bench

    suite = _find_suite()
    bench, tests, options = _sort(arguments or [], suite)
    try:
        if _RUN_NOTHING.isdisjoint(options):  # even if this run never starts, the last must not pass for it
            ReportDirectory(report).close()
        load_bench(bench)
    except (config.ConfigError, pytest.UsageError) as error:
        fail(error, BAD_INPUT)

    tests = tests or [str(suite)]
    files = [Path(test.partition("::")[0]).resolve() for test in tests]
    root = suite if all(file.is_relative_to(suite) for file in files) else Path.cwd()
    own = ["-c", os.devnull, f"--rootdir={root}", f"--confcutdir={root}", "-p", "no:cacheprovider"]
    own += ["--tb=short", "-rfEs", "-W", "ignore::pytest.PytestAssertRewriteWarning"]
    own += [f"--e1ag-report={report}", *["--e1ag-simulate"] * simulate]
    own += [f"--e1ag-bench={bench}"] if bench else []
    for name in ("PYTEST_ADDOPTS", "PYTEST_DISABLE_PLUGIN_AUTOLOAD"):
        os.environ.pop(name, None)
    sys.dont_write_bytecode = True
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    class ShortNames:
        """Or each line of progress would start with the way from here to site-packages."""

        @pytest.hookimpl(trylast=True)
        def pytest_configure(self, config: pytest.Config) -> None:
            if terminal := config.pluginmanager.get_plugin("terminalreporter"):
                terminal.startpath = root
            config.cwd_relative_nodeid = lambda nodeid: nodeid  # type: ignore[method-assign]

    if code := pytest.main([*own, *tests, *options], plugins=[ShortNames()]):
        raise typer.Exit(BAD_INPUT if code == pytest.ExitCode.USAGE_ERROR else FAILED)


def _find_suite() -> Path:
    in_wheel, in_checkout = _PACKAGE / "bench/suite", _PACKAGE.parent / "hil-tests"
    return in_wheel if in_wheel.is_dir() else in_checkout


def _sort(words: list[str], suite: Path) -> tuple[Path | None, list[str], list[str]]:
    """The bench file, the tests, and the rest. A bare file name may be that of one of the suite's."""
    benches, tests, options = [], [], []
    for before, word in zip(["", *words], words, strict=False):
        path = word.partition("::")[0]
        if word.startswith("-") or before in _TAKE_A_VALUE:
            options.append(word)
        elif path.endswith(".py") or os.path.isdir(path):
            shipped = not os.path.exists(path) and os.path.exists(suite / path)
            tests.append(f"{suite}/{word}" if shipped else word)
        elif word.endswith(".toml") or not before.startswith("-"):
            benches.append(word)
        else:
            options.append(word)
    if benches[1:]:
        fail(f"e1ag: give one bench file, not {' and '.join(map(repr, benches))}", BAD_INPUT)
    return Path(benches[0]) if benches else None, tests, options
