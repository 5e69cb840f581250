"""What is wrong with a gateway, judged from its status alone."""

from collections.abc import Iterator

from ag.control.status import Json
from e1line import Alarm

OK, WARNING, CRITICAL = "ok", "warning", "critical"
ERRORED_SECONDS = 3  # of the last ten; a line that comes up has one or two
LAG_LIMIT = 1.0  # the far end's T200

Problems = Iterator[tuple[str, str]]


def judge(status: Json) -> Json:
    found = sorted(_problems(status), key=lambda problem: problem[0] != CRITICAL)
    return {
        "state": found[0][0] if found else OK,
        "problems": [{"severity": severity, "text": text} for severity, text in found],
    }


def _problems(status: Json) -> Problems:
    for line in status["lines"]:
        yield from _line_problems(line)
    for backhaul in status["backhauls"]:
        yield from _backhaul_problems(backhaul, status["lines"])
    for fault in status["faults"]:
        yield WARNING, f"injected fault on {fault['where']}: {fault['what']}"
    if (reload := status["last_reload"]) and not reload["ok"]:
        yield WARNING, f"the last reload failed, so the old configuration is in force: {reload['text']}"
    if (capture := status["capture"]) and capture["stopped"]:
        yield WARNING, f"the capture to {capture['path']} has stopped; the log says why"
    if (lag := status["loop_lag"]["max_seconds"]) >= LAG_LIMIT:
        yield WARNING, f"the gateway stalled for {lag:.1f} s; look for other load on its machine"


def _line_problems(line: Json) -> Problems:
    name = f"line {line['name']}"
    if line["blocked"]:
        yield WARNING, f"{name} is blocked"
    elif not line["up"]:
        why = line["problem"] or (Alarm[line["alarm"]].value if line["alarm"] else "waiting for up_after")
        yield CRITICAL, f"{name} is down: {why}"
    elif (seconds := line["recent_errored_seconds"]) >= ERRORED_SECONDS:
        yield WARNING, f"{name} had errors in {seconds} of the last 10 seconds"


def _backhaul_problems(backhaul: Json, lines: list[Json]) -> Problems:
    protocol, served = backhaul["protocol"], []
    for server in backhaul["servers"]:
        name = f"{protocol} AS {server['name']}"
        if server["state"] == "pending":
            yield WARNING, f"{name} is pending: its last active ASP has gone"
        elif server["state"] != "active":
            yield CRITICAL, f"{name} is {server['state']}: no MGC is active for it"
        else:
            served += server["interfaces"]
            if server["active_asps"] < server["min_active"]:
                yield WARNING, f"{name} has {server['active_asps']} of {server['min_active']} active ASPs"
    for asp in backhaul["asps"]:
        if asp["congested"]:
            yield WARNING, f"{protocol} ASP at {asp['address']} is not keeping up"
    for asp_id in backhaul["blocked_asps"]:
        yield WARNING, f"{protocol} ASP {'without an id' if asp_id is None else asp_id} is blocked"
    # By interface, since a standby C-channel rightly has none. A dead line or AS is its own problem.
    for interface in served:
        established = [
            channel["established"]
            for line in lines
            for channel in line["channels"]
            if line["up"] and (channel["protocol"], channel["interface"]) == (protocol, interface)
        ]
        if established and not any(established):
            yield WARNING, f"{protocol} interface {interface} has no data link established"
