"""The box commands and the shipped files, against DAHDI's own kernel modules and tools."""

import json
import os
import re
import subprocess

import pytest

from ag import config
from ag.box.survey import hdlc_timeslots
from ag.box.systemconf import wanted_signalling
from e1line.dahdi.spans import list_spans
from tests.box.commands import DAHDI_SETS, ROOT, command, said
from tests.kernel.spans import SYSFS


def dahdi_cfg(text, *options):
    return subprocess.run(["dahdi_cfg", *options, "-c", "-"], input=text, capture_output=True, text=True)


@pytest.fixture
def no_e1d(tmp_path):
    return "--e1d-socket", tmp_path / "none"


@pytest.mark.parametrize("directory", DAHDI_SETS, ids=lambda path: path.name)
def test_dahdi_cfg_accepts_a_shipped_file_and_it_gives_the_gateway_its_channels(spans, directory):
    settings, text = config.load(directory / "gateway.toml"), (directory / "system.conf").read_text()
    count = len(settings.line)
    parsed = dahdi_cfg(text, "-t", "-v")
    assert parsed.returncode == 0, parsed.stderr
    assert parsed.stdout.count("CCS/HDB3") == count
    assert f"{31 * count} channels to configure" in parsed.stdout

    # A dynamic span has no framer to take span=. Two spans hold every signalling timeslot of every set;
    # sixteen would take a minute under emulation.
    spans.pair(dchan=(1,))
    applied = dahdi_cfg(re.sub(r"(?m)^span=.*\n", "", text), "-C", "1-62")
    assert applied.returncode == 0, applied.stderr
    for line, span in zip(settings.line, list_spans(), strict=False):
        assert span.signalling() == dict.fromkeys(range(1, 32), "bchan") | wanted_signalling(settings, line)


def test_dahdi_cfg_refuses_a_wrong_file():
    assert dahdi_cfg("span=1,0,0,ccs,hdb4\n", "-t").returncode == 1


def test_dahdis_own_script_assigns_a_span_from_the_shipped_file(spans):
    a, _ = spans.pair()
    device = (SYSFS / f"span-{a}/ddev").resolve()
    spans.remove(a)
    environment = os.environ | {"DAHDICONFDIR": str(ROOT / "firmware-configs/pri")}
    subprocess.run(["dahdi_span_assignments", "add", device], env=environment, check=True)
    assert [(span.number, span.basechan) for span in list_spans()] == [(1, 1), (2, 32)]


def test_lines_init_and_doctor_on_healthy_spans(spans, tmp_path, no_e1d):
    spans.pair(dchan=(15, 16, 31), far_dchan=(16,))
    found = json.loads(command("lines", "--json", *no_e1d).stdout)["lines"]
    assert [(line["state"], line["first_channel"], list(line["signalling"])) for line in found] == [
        ("up", 1, ["15", "16", "31"]),
        ("up", 32, ["16"]),
    ]
    assert re.search(r"span 1 +up +- +15-16,31", command("lines", *no_e1d).stdout)

    file = tmp_path / "gateway.toml"
    assert command("init", file, *no_e1d).exit_code == 0
    settings = config.load(file)
    assert [line.hardware_id for line in settings.line] == ["DYN/loc/0:0", "DYN/loc/0:1"]
    assert (settings.v5[0].links[0].c_channels, settings.isdn[0].line) == ((15, 16, 31), "span2")
    assert settings.iua.transport == "sctp"

    result = command("doctor", file)
    assert result.exit_code == 0, result.stdout
    assert [text.split(",")[0] for text in said(result, "warning")] == ["V5 an1: no Sa7 on span1"]
    result = command("doctor", *no_e1d)
    assert (result.exit_code, said(result, "warning")) == (0, [])


def test_doctor_names_each_fault_and_system_conf_mends_the_signalling(spans, tmp_path, no_e1d):
    a, b = spans.pair(dchan=(16,), far_dchan=(1,))
    file = ROOT / "firmware-configs/crossover/gateway.toml"

    def failure():
        result = command("doctor", file)
        assert result.exit_code == 1
        [text] = said(result, "failed")
        return text

    assert "`dchan=47`" in failure()
    applied = dahdi_cfg(command("system-conf", file).stdout)
    assert applied.returncode == 0, applied.stderr
    assert [hdlc_timeslots(span) for span in list_spans()] == [{16: "dchan"}] * 2
    assert command("doctor", file).exit_code == 0

    with open("/dev/dahdi/chan/001/016", "rb", buffering=0):
        assert "timeslot 16 of span 1 is in use" in failure()

    spans.remove(b)
    assert "dahdi_span_assignments" in failure()
    while not any("loss of signal" in text for text in said(command("doctor", file), "warning")):
        assert list_spans()[0].number == a  # pytest's timeout ends the wait
    [line] = json.loads(command("lines", "--json", *no_e1d).stdout)["lines"]
    assert (line["state"], line["alarm"]) == ("down", "LOS")


def test_dahdi_with_no_span(no_e1d):
    assert "DAHDI has no card" in command("lines", *no_e1d).stdout
    result = command("doctor", ROOT / "firmware-configs/pri/gateway.toml")
    assert result.exit_code == 1
    assert "DAHDI has no card" in said(result, "failed")[0]
