"""The shipped suite, through `e1ag hil`."""

import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support.process import E1AG, e1ag

VIRTUAL_BENCH_LACKS = "the bench has no SCTP"  # on a machine with neither the kernel's nor libusrsctp
SETS = Path(__file__).parents[2] / "firmware-configs"
LINES = """
line = [
    { name = "pri", driver = "virtual", listen = "127.0.0.1:0" },
    { name = "an", driver = "virtual", listen = "127.0.0.1:0" },
]
"""
GATEWAYS = {
    "user side, V5.1, ru-2009": LINES
    + """
isdn = [{ line = "pri", interface_id = "lab", side = "user" }]
v5 = [{ name = "an", links = [{ line = "an", link_id = 9, c_channels = [16] }], peers.version = "v5.1" }]
iua = { listen = "127.0.0.1:0", profile = "ru-2009" }
v5ua = { listen = "127.0.0.1:0", profile = "ru-2009" }
""",
    "basic access, listed ASPs": LINES
    + """
isdn = [{ line = "pri", interface_id = 5, multipoint = true }]
v5 = [{ name = "an", links = [{ line = "an", link_id = 9, c_channels = [16] }] }]
iua = { listen = "127.0.0.1:0", allowed_asp_ids = [7, 8] }
v5ua = { listen = "127.0.0.1:0", allowed_asp_ids = [9] }
""",
    "terminal side, two modes, one association, no PSTN": LINES.replace(
        "line = [", 'line = [{ name = "pri2", driver = "virtual", listen = "127.0.0.1:0" },'
    )
    + """
isdn = [
    { line = "pri", interface_id = 1, side = "user", multipoint = true },
    { line = "pri2", interface_id = 2 },
]
v5 = [{ name = "an", links = [{ line = "an", link_id = 9, c_channels = [16] }], peers.pstn_ports = 0 }]
iua = { listen = "127.0.0.1:0", as = [{ name = "shared", interfaces = [2], mode = "loadshare" }] }
v5ua = { listen = "127.0.0.1:0", max_associations = 1 }
""",
    **{name: (SETS / name / "gateway.toml").read_text() for name in ("crossover", "v5.1", "v5.2-2-links")},
}


@pytest.mark.timeout(600)
def test_the_whole_suite_passes_on_the_virtual_bench_in_real_time(tmp_path):
    result = subprocess.run([*E1AG, "hil", "--report", "out"], cwd=tmp_path)

    cases = list(ElementTree.parse(tmp_path / "out/junit.xml").iter("testcase"))
    others = [(case.get("name"), case[-1]) for case in cases if case[-1].tag != "properties"]
    assert [
        (name, why.get("message"))
        for name, why in others
        if why.get("type") != "skipped" or why.get("message") != VIRTUAL_BENCH_LACKS
    ] == []
    assert len(cases) - len(others) >= 100
    assert result.returncode == 0


@pytest.mark.timeout(180)
@pytest.mark.parametrize("name", GATEWAYS)
def test_no_case_blames_a_correct_gateway_for_its_settings(tmp_path, name):
    (tmp_path / "gateway.toml").write_text(GATEWAYS[name])
    (tmp_path / "bench.toml").write_text('gateway = "gateway.toml"')
    result = subprocess.run([*E1AG, "hil", "bench.toml", "--simulate", "--report", "out"], cwd=tmp_path)

    cases = list(ElementTree.parse(tmp_path / "out/junit.xml").iter("testcase"))
    others = [case for case in cases if case[-1].tag != "properties"]
    assert [case.get("name") for case in others if case[-1].get("type") != "skipped"] == []
    assert len(cases) - len(others) >= 100
    assert result.returncode == 0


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
