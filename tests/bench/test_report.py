"""Verdicts and reports, as a user of `e1ag hil` or of pytest gets them."""

import signal
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from ag.bench.report_directory import MANIFEST, ReportDirectory
from ag.observe.capture import read_capture
from tests.support import browser
from tests.support.process import E1AG, e1ag

MARKUP = "<img src=x onerror=document.title=1></pre><script>document.title=1</script>"
CASES = f'''"""A sample."""
import pytest

clause = pytest.mark.clause

@pytest.fixture
def bad_start(): assert False

@pytest.fixture
def bad_end():
    yield
    assert False

@clause("Q.931 5.1", ru="3.10")
def test_passes(bench, record_property):
    """A call is answered."""
    bench.up(v5=False)
    bench.connect(bench.pbx.dial("9000"))
    record_property("said", {MARKUP!r} + "\\x00\\udc80")

@clause("RFC 4233 4.3.3.1")
def test_fails(bench):
    bench.up(v5=False)
    bench.fail({MARKUP!r} + "\\x1b[2J")

@clause("RFC 4233 4.2.1", level="should")
def test_should(bench): bench.wait(lambda: False, "stream 0")

@clause("RFC 4233 4.2.1", level="advice")
def test_advice(bench): pytest.fail("unwise")

@clause("RFC 4233 4.2.1", level="should")
def test_crash(bench): raise KeyError

@clause("RFC 4233 4.2.1", level="should")
def test_own_assert(bench): exec("assert False", {{"__name__": "ag.gateway"}})

@clause("RFC 4233 4.2.1", level="should")
def test_setup(bench, bad_start): pass

@clause("RFC 4233 4.2.1", level="should")
def test_teardown(bench, bad_end): assert False

@clause("RFC 4233 4.2.1", level="shall")
def test_bad_level(bench): pass

@clause("G.965 18")
def test_skips(bench): pytest.skip("no relay")

def test_left_out(bench): pass
'''


def hil(directory, *arguments):
    (directory / "test_own.py").write_text(CASES)
    return e1ag("hil", "test_own.py", "--report", "out", *arguments, cwd=directory)


def properties(element):
    return {p.get("name"): p.get("value") for p in element.find("properties")}


def junit(directory):
    suite = ElementTree.parse(directory / "out/junit.xml").find("testsuite")
    return suite, {case.get("name"): case for case in suite.iter("testcase")}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    directory = tmp_path_factory.mktemp("mixed")
    return directory, hil(directory, "--simulate", "-k", "not left_out")


def test_only_a_broken_recommendation_is_a_warning(mixed):
    directory, result = mixed
    suite, cases = junit(directory)
    assert {name: (properties(case)["verdict"], case[-1].tag) for name, case in cases.items()} == {
        "test_passes": ("passed", "properties"),
        "test_fails": ("failed", "failure"),
        "test_should": ("warning", "skipped"),
        "test_advice": ("warning", "skipped"),
        "test_crash": ("error", "error"),
        "test_own_assert": ("error", "error"),
        "test_setup": ("error", "error"),
        "test_teardown": ("error", "error"),
        "test_bad_level": ("error", "error"),
        "test_skips": ("skipped", "skipped"),
        "test_left_out": ("not run", "skipped"),
    }
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == ["11", "1", "5", "4"]
    assert cases["test_should"][-1].get("message").startswith("WARNING, RFC 4233 4.2.1 (should): expected")
    assert result.returncode == 1
    assert "test_own.py .FWWEEEWEEs" in result.stdout


def test_the_bench_is_described_by_the_cables_that_were_laid(mixed):
    facts = properties(junit(mixed[0])[0])
    assert (facts["time"], facts["gateway"]) == ("simulated", "played by e1ag")
    assert facts["line.pri"] == "virtual (driver virtual)"


def test_each_test_that_ran_has_a_capture(mixed):
    cases = junit(mixed[0])[1]
    assert len(list(read_capture(mixed[0] / "out" / properties(cases["test_passes"])["capture"]))) > 10
    assert "capture" not in properties(cases["test_skips"])


def test_the_page_in_a_browser(mixed):
    page = browser.dom(mixed[0] / "out/index.html")
    assert "<title>virtual bench: failed</title>" in page
    assert "<img" not in page
    assert "<script" not in page
    for text in (
        "&lt;img src=x",
        "\\x1b[2J",
        "Time was simulated",
        "skipped: no relay",
        "not run: deselected",
    ):
        assert text in page
    assert page.count('<div class="ladder">') == 2
    assert "<b>SETUP" in page
    assert "nnex 2" not in page


@pytest.mark.parametrize(
    ("selection", "code", "result"),
    [
        ("skips", 1, "nothing passed"),
        ("should", 1, "nothing passed"),
        ("no_such_test", 1, "nothing passed"),
        ("should or passes", 0, "passed with warnings"),
    ],
)
def test_a_run_passes_only_if_something_passed(tmp_path, selection, code, result):
    assert hil(tmp_path, "--simulate", "-k", selection).returncode == code
    suite, _ = junit(tmp_path)
    assert (properties(suite)["result"], suite.get("errors")) == (result, str(code))
    assert properties(suite)["line.pri"].startswith("virtual" if code == 0 else "not used")


def test_annex_2_and_a_stated_kind(tmp_path):
    (tmp_path / "gateway.toml").write_text(
        'line = [{name = "a", driver = "virtual", listen = "127.0.0.1:0"},'
        ' {name = "b", driver = "virtual", listen = "127.0.0.1:0"}]\n'
        'isdn = [{line = "a", interface_id = 1}, {line = "b", interface_id = 2}]\n'
        'iua = {listen = "127.0.0.1:0", transport = "tcp", profile = "ru-2009"}\n'
    )
    (tmp_path / "lab.toml").write_text('gateway = "gateway.toml"\ncable = [{line = "a", kind = "physical"}]')
    for options, kind in ([], "physical, as the bench file states"), (["--simulate"], "virtual"):
        assert hil(tmp_path, "lab.toml", "-k", "passes", *options).returncode == 0
        assert properties(junit(tmp_path)[0])["line.a"] == f"{kind} (driver virtual)"
    assert "<th>3.10</th>" in (tmp_path / "out/index.html").read_text()


def test_a_bad_bench_file_gets_every_mistake_and_leaves_no_old_report(tmp_path):
    hil(tmp_path, "--simulate", "-k", "passes")
    kept = [tmp_path / "out/notes.txt", tmp_path / "out/captures/mine.pcapng", tmp_path / "outside"]
    for path in kept:
        path.touch()
    with (tmp_path / "out" / MANIFEST).open("a") as manifest:
        manifest.write("../outside\nnotes.txt\n")
    (tmp_path / "lab.toml").write_text('patiense = 3\ncable = [{line = "nowhere"}]')
    result = hil(tmp_path, "lab.toml")
    assert result.returncode == 2
    assert "patiense" in result.stderr
    assert "nowhere" in result.stderr
    assert {p.name for p in (tmp_path / "out").rglob("*.*")} == {MANIFEST, "notes.txt", "mine.pcapng"}
    assert all(path.exists() for path in kept)


def test_a_directory_in_use_or_with_the_users_own_page_is_refused(tmp_path):
    first = ReportDirectory(tmp_path)
    with pytest.raises(pytest.UsageError, match="another run"):
        ReportDirectory(tmp_path)
    first.close()
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(pytest.UsageError, match="e1ag did not write"):
        ReportDirectory(tmp_path)
    assert (tmp_path / "index.html").read_text() == "mine"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_is_reported_as_incomplete(tmp_path, number):
    (tmp_path / "test_own.py").write_text(
        "def test_first(bench): pass\n"
        "def test_long(bench):\n bench.up(v5=False); print('waiting', flush=True); bench.sleep(100)\n"
        "def test_last(bench): pass\n"
    )
    command = [*E1AG, "hil", "-s", "test_own.py", "--report=out"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        assert any("waiting" in line for line in process.stdout)
        process.send_signal(number)
        process.communicate()
    suite, cases = junit(tmp_path)
    assert (process.returncode, properties(suite)["result"]) == (1, "incomplete")
    assert [properties(case)["verdict"] for case in cases.values()] == [
        "passed",
        "not run",
        "not run",
        "error",
    ]
    assert "capture" in properties(cases["test_long"])
    assert "The run ended early: interrupted" in (tmp_path / "out/index.html").read_text()


def run_pytest(directory, *options):
    command = [sys.executable, "-m", "pytest", *options]
    return subprocess.run(command, cwd=directory, capture_output=True, text=True)


def test_plain_pytest_writes_the_same_report(tmp_path):
    (tmp_path / "test_own.py").write_text(CASES)
    result = run_pytest(tmp_path, "--e1ag-simulate", "--e1ag-report=out", "-k", "passes or should")
    assert (result.returncode, properties(junit(tmp_path)[0])["warnings"]) == (0, "1")
    assert "1 warned" in result.stdout


def test_other_projects_are_left_alone(tmp_path):
    (tmp_path / "test_other.py").write_text(
        "import pytest, sys\n"
        "@pytest.fixture\ndef bench(): pass\n"
        "@pytest.mark.clause('7', level='should')\ndef test_theirs(bench): assert False\n"
        "def test_cheap(): assert not {'ag.bench.bench', 'pydantic', 'jinja2'} & set(sys.modules)\n"
    )
    assert "1 failed, 1 passed" in run_pytest(tmp_path).stdout
