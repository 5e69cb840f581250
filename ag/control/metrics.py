"""A status as Prometheus text. Label values come from the gateway file or from fixed lists, never a peer."""

import re
from collections.abc import Iterable, Mapping

from prometheus_client import generate_latest
from prometheus_client.core import Metric

from ag.control.health import CRITICAL, WARNING
from ag.control.status import Json
from ag.sigtran import AspState, AsState
from e1line import Alarm

_LINE_COUNTERS = {
    "frames_received": "Good HDLC frames received",
    "frames_sent": "HDLC frames sent",
    "fcs_errors": "Frames received with a bad FCS",
    "aborts": "Frames aborted by the far end or the line",
    "fas_errors": "Errored frame alignment signals",
    "crc4_errors": "Errored CRC-4 blocks received",
    "e_bit_errors": "Errored CRC-4 blocks that the far end reports",
    "slips": "Frame slips",
}
_G826 = {
    "seconds": ("measured_seconds", "Seconds measured"),
    "es": ("errored_seconds", "Errored seconds"),
    "ses": ("severely_errored_seconds", "Severely errored seconds"),
    "bbe": ("background_block_errors", "Background block errors"),
    "uas": ("unavailable_seconds", "Unavailable seconds"),
}


class _Families:
    def __init__(self) -> None:
        self._families: dict[str, Metric] = {}

    def collect(self) -> Iterable[Metric]:
        return self._families.values()

    def add(self, name: str, text: str, value: float | None, **labels: object) -> None:
        """A name that ends in _total is a counter. None is left out."""
        if value is None:
            return
        name = f"e1ag_{name}"
        if name not in self._families:
            kind = "counter" if name.endswith("_total") else "gauge"
            self._families[name] = Metric(name.removesuffix("_total"), f"{text}.", kind)
        self._families[name].add_sample(name, {key: str(each) for key, each in labels.items()}, value)

    def by_cause(self, name: str, text: str, counts: Mapping[str, int], **labels: object) -> None:
        for cause, count in counts.items():
            self.add(name, text, count, **labels, cause=re.sub(r"\W+", "_", cause.lower()).strip("_"))


def render(status: Json) -> bytes:
    out = _Families()
    out.add("build_info", "The version that runs", 1, version=status["version"])
    out.add("start_time_seconds", "When the gateway started, in Unix time", status["started_at"])
    out.add("loop_lag_seconds", "The worst lateness of a timer in 10 s", status["loop_lag"]["max_seconds"])
    out.add("injected_faults", "Injected faults in force", len(status["faults"]))
    out.add("log_dropped_records_total", "Log records that were lost", status["dropped_log_records"])
    out.by_cause("control_refused_total", "Control requests turned down", status["control_refused"])
    severities = [problem["severity"] for problem in status["health"]["problems"]]
    for severity in (WARNING, CRITICAL):
        out.add("problems", "Problems in the health check", severities.count(severity), severity=severity)
    if reload := status["last_reload"]:
        out.add("last_reload_successful", "Whether the last reload was applied", reload["ok"])
    if capture := status["capture"]:
        out.add("capture_running", "Whether the capture is being written", not capture["stopped"])
        out.add("capture_dropped_packets_total", "Packets left out of the capture", capture["dropped"])
    for line in status["lines"]:
        _line(out, line, line=line["name"])
        for channel in line["channels"]:
            _channel(out, channel, line=line["name"], timeslot=channel["timeslot"])
    for backhaul in status["backhauls"]:
        _backhaul(out, backhaul, protocol=backhaul["protocol"])
    return generate_latest(out)


def _line(out: _Families, status: Json, **at: object) -> None:
    out.add("line_info", "What the line runs on", 1, **at, kind=status["kind"])
    out.add("line_up", "Whether the line counts as up", status["up"], **at)
    out.add("line_blocked", "Whether the operator has blocked the line", status["blocked"], **at)
    for alarm in Alarm:
        out.add("line_alarm", "1 for the alarm shown", status["alarm"] == alarm.name, **at, alarm=alarm.name)
    for direction, bit in (status["sa7"] or {}).items():
        out.add("line_sa7", "The Sa7 bit", bit, **at, direction=direction)
    for name, text in _LINE_COUNTERS.items():
        out.add(f"line_{name}_total", text, status["counters"][name], **at)
    out.by_cause("line_dropped_frames_total", "Other frames lost", status["dropped"], **at)
    if g826 := status["g826"]:
        out.add("line_g826_available", "Whether the line is in available time", g826["available"], **at)
        # Gauges: G.826 takes up to nine seconds back, which a counter would show as a restart.
        for key, (name, text) in _G826.items():
            out.add(f"line_g826_{name}", f"{text} (G.826)", g826[key], **at)


def _channel(out: _Families, status: Json, **at: object) -> None:
    out.add("data_links_established", "Data links that are established", status["established"], **at)
    out.add("retransmissions_total", "I frames sent again", status["retransmissions"], **at)
    for code, count in status["mdl_errors"].items():
        out.add("mdl_errors_total", "MDL errors, by Q.921's code", count, **at, code=code)
    out.by_cause("bad_frames_total", "Frames that layer 2 discarded", status["bad_frames"], **at)


def _backhaul(out: _Families, status: Json, **at: object) -> None:
    for server in status["servers"]:
        for each in AsState:
            now = server["state"] == each.value
            out.add("as_state", "1 for the AS's state", now, **at, server=server["name"], state=each.value)
    states = [asp["state"] for asp in status["asps"]]
    for state in (each.value for each in AspState):
        out.add("asps", "Associations, by their ASP's state", states.count(state), **at, state=state)
        out.add("asp_changes_total", "Changes to each state", status["asp_changes"][state], **at, state=state)
    out.by_cause("refused_total", "Messages and associations turned down", status["refused"], **at)
    for interface in status["interfaces"]:
        for direction in ("to_mgc", "to_line"):
            flow, labels = (
                interface[direction],
                {**at, "interface": interface["name"], "direction": direction},
            )
            out.add("messages_offered_total", "Messages that came in", flow["offered"], **labels)
            out.add("messages_sent_total", "Messages passed on", flow["sent"], **labels)
            out.add("messages_queued", "Messages that wait", flow["queued"], **labels)
            out.by_cause("messages_dropped_total", "Messages given up", flow["dropped"], **labels)
