"""The HIL suite, unchanged, on DAHDI loopback spans and kernel SCTP."""

import re
import subprocess
from xml.etree import ElementTree

import pytest

from tests.support.process import E1AG

GATEWAY = """
line = [
    { name = "pri", driver = "dahdi", span = 1 },
    { name = "pri2", driver = "dahdi", span = 3 },
    { name = "v5a", driver = "dahdi", span = 5 },
    { name = "v5b", driver = "dahdi", span = 7 },
]
isdn = [
    { line = "pri", interface_id = 1, lapd = { t200 = 0.6, t203 = 2 } },
    { line = "pri2", interface_id = 2, lapd = { t200 = 0.6, t203 = 2 } },
]
iua = { transport = "sctp", listen = "127.0.0.1:0", t_r = 2 }
v5ua = { transport = "sctp", listen = "127.0.0.1:0", t_r = 2 }

[[v5]]
name = "village"
links = [
    { line = "v5a", link_id = 1, c_channels = [15, 16, 31] },
    { line = "v5b", link_id = 2, c_channels = [15, 16] },
]
lapv5 = { t200 = 0.6, t203 = 2 }
peers = { pstn_ports = 100, isdn_ports = 20 }
"""
BENCH = """
name = "DAHDI loopback spans"
gateway = "gateway.toml"
patience = 20
cable = [
    { line = "pri", far = { driver = "dahdi", span = 2 } },
    { line = "pri2", far = { driver = "dahdi", span = 4 } },
    { line = "v5a", far = { driver = "dahdi", span = 6 } },
    { line = "v5b", far = { driver = "dahdi", span = 8 } },
]
"""


SPANS_LACK = r"^deselected$|\(loopback\) lacks |^line '\w+' cannot .*; use one with driver"
SIGTRAN = "test_asp.py or test_iua.py or test_v5ua.py or test_mgc.py"


@pytest.mark.timeout(530)
@pytest.mark.parametrize("half", [SIGTRAN, f"not ({SIGTRAN})"], ids=["sigtran", "lines"])
def test_the_suite_passes_and_skips_only_what_the_spans_cannot_do(spans, tmp_path, half):
    for timeslots in ((16,), (16,), (15, 16, 31), (15, 16)):
        spans.pair(dchan=timeslots)
    (tmp_path / "gateway.toml").write_text(GATEWAY)
    (tmp_path / "bench.toml").write_text(BENCH)

    result = subprocess.run([*E1AG, "hil", "bench.toml", "--report", "report", "-k", half], cwd=tmp_path)

    cases = list(ElementTree.parse(tmp_path / "report/junit.xml").iter("testcase"))
    skips = [skip.get("message") for case in cases for skip in case.iter("skipped")]
    assert result.returncode == 0
    assert [skip for skip in skips if not re.search(SPANS_LACK, skip)] == []
    assert len(cases) - len(skips) >= 100
