"""The status and the metrics of a gateway on the fake clock."""

import asyncio
import json
import re
from pathlib import Path
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ag import datalink as dl
from ag.control.monitor import Monitor
from ag.sigtran import Type, v5_iid
from e1line import Capability, virtual_pair
from tests.gateway.rig import D, Rig, iua_file, v5ua_file

DOC = (Path(__file__).parents[2] / "docs/status.md").read_text()
COUNTS = {"dropped", "bad_frames", "mdl_errors", "asp_changes", "refused", "control_refused"}


def watch(rig, **fields):
    quiet = {"recent": [], "capture": None, "last_reload": None, "faults": list}
    quiet |= {"logs": None, "control": SimpleNamespace(refused={"no_token": 1})}
    service = SimpleNamespace(gateway=rig.gateway, path="g.toml", started_at=0, epoch=0, **quiet | fields)
    return Monitor(service, rig.clock)


def series(monitor):
    families = text_string_to_metric_families(monitor.metrics().decode())
    samples = [sample for family in families for sample in family.samples]
    found = {
        (s.name.removeprefix("e1ag_"), *(v for _, v in sorted(s.labels.items()))): s.value for s in samples
    }
    assert len(found) == len(samples)
    return found


def everything():
    """A gateway with something in every list and every count."""
    rig = Rig(iua_file(ids=(1,)), pair=virtual_pair)
    monitor = watch(
        rig,
        recent=[SimpleNamespace(time=1, level="warning", text="x" * 9000)],
        capture=SimpleNamespace(path=Path("c.pcapng"), stopped="disk full", dropped=3),
        last_reload=SimpleNamespace(time=1, ok=False, text="bad"),
        faults=lambda: [{"what": "AIS", "where": "pri1", "until": 9}],
    )
    rig.pbx()
    rig.clock.advance(0.2)
    rig.active(7).ask(Type.DATA_REQUEST, 99, data=b"x")
    rig.gateway.monitors["pri1"].line.counters.dropped["too_long"] += 1
    rig.backhaul.interfaces[0].relays[1].links.receive(b"\0", rig.clock.time())
    return rig, monitor


def keys(value, path=""):
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return set().union(*(keys(item, path + "[]") for item in value))
    if isinstance(value, dict) and path.rpartition(".")[2] not in COUNTS:
        return set().union(*(keys(item, f"{path}.{key}") for key, item in value.items()))
    return {path.lstrip(".")}


def rows(heading):
    section = DOC.split(f"## {heading}")[1].split("\n## ")[0]
    return [row.split("|")[1:3] for row in section.splitlines() if row.startswith("| ")]


def test_the_manual_lists_exactly_the_keys_and_the_metrics():
    _, monitor = everything()
    listed = {
        f"{at.strip(' `')}.{k}".lstrip(".") for at, ks in rows("JSON") for k in re.findall(r"`(\w+)`", ks)
    }
    assert keys(json.loads(json.dumps(monitor.status()))) == listed
    names = {name for _, names in rows("Metrics") for name in re.findall(r"`(\w+)`", names)}
    assert {key[0] for key in series(monitor)} == names


def test_a_fault_a_failed_reload_and_a_dead_capture_are_warnings():
    _, monitor = everything()
    status = monitor.status()
    assert status["health"]["state"] == "warning"
    assert [text.split()[1] for text in monitor.health()] == ["fault", "last", "capture"]
    assert len(status["events"][0]["text"]) == 500


def test_health_follows_the_mgc_the_data_link_and_the_line():
    rig = Rig(iua_file(ids=(1,)))
    monitor = watch(rig)
    assert monitor.health() == ["IUA AS default is down: no MGC is active for it"]
    rig.active()
    assert monitor.health() == ["IUA interface 1 has no data link established"]
    rig.pbx()
    assert monitor.status()["health"] == {"state": "ok", "problems": []}
    rig.cut("pri1")
    assert monitor.health() == ["line pri1 is down: loss of signal"]
    assert series(monitor)["problems", "critical"] == series(monitor)["line_alarm", "LOS", "pri1"] == 1
    rig.gateway.monitors["pri1"].blocked = True
    assert monitor.health() == ["line pri1 is blocked"]


def test_messages_balance_both_ways_and_no_label_names_a_peer():
    rig = Rig(iua_file(ids=(1,)))
    monitor = watch(rig)
    rig.pbx()
    asp = rig.active(424242)
    for _ in range(3):
        asp.ask(Type.DATA_REQUEST, 1, data=b"x")
    rig.clock.advance(1)
    rig.cut("pri1")
    asp.ask(Type.DATA_REQUEST, 1, data=b"x")
    status, found = monitor.status()["backhauls"][0], series(monitor)
    to_line, to_mgc = (status["interfaces"][0][key] for key in ("to_line", "to_mgc"))
    assert to_line == {"offered": 4, "sent": 3, "queued": 0, "dropped": {"line down": 1}}
    assert to_mgc["dropped"] == {"no_active_asp": 1}
    assert to_mgc["offered"] == to_mgc["sent"] + 1
    assert found["messages_dropped_total", "line_down", "to_line", "1", "IUA"] == 1
    assert found["asp_changes_total", "IUA", "active"] == 1
    assert not {"424242", status["asps"][0]["address"]} & {label for key in found for label in key}


def test_what_a_line_cannot_tell_is_absent():
    monitor = watch(Rig(iua_file(ids=(1,))))
    line = monitor.status()["lines"][0]
    assert line["g826"] is line["sa7"] is line["counters"]["crc4_errors"] is None
    assert not [key for key in series(monitor) if re.search("g826|sa7|crc4", key[0])]


def test_a_framer_is_never_asked_for_sa7():
    rig = Rig(iua_file(ids=(1,)))
    line = rig.gateway.monitors["pri1"].line
    line.capabilities |= {Capability.SA7}
    line.received_sa7 = lambda: pytest.fail("polled")
    assert watch(rig).status()["lines"][0]["sa7"] == {"sent": 1, "received": None}


def test_sa7_both_ways():
    rig, monitor = everything()
    rig.far["pri1"].set_sa7(0)
    rig.clock.advance(0.2)
    assert monitor.status()["lines"][0]["sa7"] == {"sent": 1, "received": 0}


def test_g826_and_rates():
    rig = Rig(iua_file(ids=(1,)))
    line = rig.gateway.monitors["pri1"].line
    line.capabilities |= {Capability.CRC4}
    monitor = watch(rig)
    rig.clock.advance(0.5)
    for errors in (2, 299, 300, *[0] * 7):
        line.counters.crc4_errors += errors
        rig.clock.advance(1)
    status = monitor.status()["lines"][0]
    assert status["g826"] == {"available": True, "seconds": 10, "es": 3, "ses": 1, "bbe": 301, "uas": 0}
    assert status["rates"]["errors"] == 60.1
    assert "line pri1 had errors in 3 of the last 10 seconds" in monitor.health()
    rig.cut("pri1", wait=12)
    after = status["g826"] | {"available": False, "seconds": 22, "uas": 12}
    assert monitor.status()["lines"][0]["g826"] == after


def test_a_stall_shows_as_lag():
    rig, now, due = Rig(iua_file()), [0], []
    rig.clock = SimpleNamespace(time=lambda: now[0], call_later=lambda *timer: due.append(timer))
    monitor = watch(rig)
    now[0] = 3.5
    due[0][1]()
    assert monitor.status()["loop_lag"] == {"last_seconds": 2.5, "max_seconds": 2.5}
    assert "stalled for 2.5 s" in monitor.health()[-1]
    assert due[1][0] == 0.5


def test_timers_are_counted_until_they_are_cancelled():
    async def main():
        rig = Rig(iua_file())
        rig.clock = asyncio.get_running_loop()
        monitor = watch(rig)
        timers = [rig.clock.call_later(99, print) for _ in range(3)]
        timers[0].cancel()
        return monitor.status()["timers"]

    assert asyncio.run(main()) == 2 + 1  # the monitor's own


def test_port_links_are_counted_not_listed():
    rig = Rig(v5ua_file())
    monitor = watch(rig)
    rig.active().ask(Type.LINK_STATUS_START_REPORTING, v5_iid(2))
    an = rig.an("b")
    for port in range(1000):
        an.establish(dl.Address(D.sapi, D.tei, port))
    rig.clock.advance(5)
    status = monitor.status()
    assert status["lines"][1]["channels"][0]["established_port_links"] == 1000
    assert len(json.dumps(status)) < 8000
