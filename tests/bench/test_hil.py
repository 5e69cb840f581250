"""The shipped suite, through `e1ag hil`."""

import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support.process import E1AG, e1ag

VIRTUAL_BENCH_LACKS = "the bench has no SCTP"  # on a machine with neither the kernel's nor libusrsctp
SETS = Path(__file__).parents[2] / "firmware-configs"


def lines(*names):
    return "".join(f'[[line]]\nname = "{n}"\ndriver = "virtual"\nlisten = "127.0.0.1:0"\n' for n in names)


GATEWAYS = {
    "user side, V5.1, ru-2009": """
isdn = [{ line = "pri", interface_id = "lab", side = "user" }]
v5 = [{ name = "an", links = [{ line = "an", link_id = 9, c_channels = [16] }], peers.version = "v5.1" }]
iua = { listen = "127.0.0.1:0", profile = "ru-2009" }
v5ua = { listen = "127.0.0.1:0", profile = "ru-2009" }
"""
    + lines("pri", "an"),
    "basic access, listed ASPs": """
isdn = [{ line = "pri", interface_id = 5, multipoint = true }]
v5 = [{ name = "an", links = [{ line = "an", link_id = 9, c_channels = [16] }] }]
iua = { listen = "127.0.0.1:0", allowed_asp_ids = [7, 8] }
v5ua = { listen = "127.0.0.1:0", allowed_asp_ids = [9] }
"""
    + lines("pri", "an"),
    "terminal side, two modes, one association, no PSTN": """
isdn = [
    { line = "pri", interface_id = 1, side = "user", multipoint = true },
    { line = "pri2", interface_id = 2 },
]
v5 = [{ name = "an", links = [{ line = "an", link_id = 9, c_channels = [16] }], peers.pstn_ports = 0 }]
iua = { listen = "127.0.0.1:0", as = [{ name = "shared", interfaces = [2], mode = "loadshare" }] }
v5ua = { listen = "127.0.0.1:0", max_associations = 1 }
"""
    + lines("pri2", "pri", "an"),
    **{name: (SETS / name / "gateway.toml").read_text() for name in ("crossover", "v5.1", "v5.2-2-links")},
}


def run_suite(directory, *arguments):
    """Its exit status, how many cases passed, and the name and JUnit element of each other one."""
    result = subprocess.run([*E1AG, "hil", *arguments, "--report", "out"], cwd=directory)
    cases = list(ElementTree.parse(directory / "out/junit.xml").iter("testcase"))
    others = [(case.get("name"), case[-1]) for case in cases if case[-1].tag != "properties"]
    return result.returncode, len(cases) - len(others), others


@pytest.mark.timeout(600)
def test_the_whole_suite_passes_on_the_virtual_bench_in_real_time(tmp_path):
    status, passed, others = run_suite(tmp_path)

    assert [
        (name, why.get("message"))
        for name, why in others
        if why.get("type") != "skipped" or why.get("message") != VIRTUAL_BENCH_LACKS
    ] == []
    assert passed >= 100
    assert status == 0


@pytest.mark.timeout(180)
@pytest.mark.parametrize("name", GATEWAYS)
def test_no_case_blames_a_correct_gateway_for_its_settings(tmp_path, name):
    (tmp_path / "gateway.toml").write_text(GATEWAYS[name])
    (tmp_path / "bench.toml").write_text('gateway = "gateway.toml"')
    status, passed, others = run_suite(tmp_path, "bench.toml", "--simulate")

    assert [name for name, why in others if why.get("type") != "skipped"] == []
    assert passed >= 100
    assert status == 0


def test_the_users_pytest_settings_do_not_reach_the_suite(tmp_path, monkeypatch):
    (tmp_path / "pytest.ini").write_text("[pytest]\naddopts = --no-such-option\n")
    (tmp_path / "conftest.py").write_text("raise SystemExit(9)")
    (tmp_path / "loss_of_primary_link").mkdir()
    monkeypatch.setenv("PYTEST_ADDOPTS", "--nor-this")
    result = e1ag("hil", "--simulate", "-k", "loss_of_primary_link", "test_protection.py", cwd=tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "\ntest_protection.py ." in result.stdout
    assert (tmp_path / "hil-report/index.html").exists()
    assert not (tmp_path / ".pytest_cache").exists()


@pytest.mark.parametrize(
    "arguments", [["--no-such-option"], ["missing.toml"], ["a.toml", "b.toml"], ["no.py"]]
)
def test_bad_arguments_are_named(tmp_path, arguments):
    result = e1ag("hil", *arguments, cwd=tmp_path)
    assert result.returncode == 2
    assert arguments[-1] in result.stderr
