"""What must hold. Each check returns its problems in words."""

import asyncio
import re
import time
from typing import NamedTuple

RSS_SLACK_KIB = 4096  # bounded caches fill slowly, and Python takes memory in arenas of 1 MiB


class SoakError(Exception):
    pass


class Level(NamedTuple):
    descriptors: int
    timers: int
    rss_kib: int

    def __str__(self):
        return f"{self.descriptors} descriptors, {self.timers} timers, {self.rss_kib / 1024:.1f} MiB"


async def eventually(check, within):
    end = time.monotonic() + within
    while problems := await check():
        if time.monotonic() > end:
            raise SoakError(f"after {within:g} s: " + "; ".join(problems))
        await asyncio.sleep(0.3)


def _flows(status):
    for backhaul in status["backhauls"]:
        for interface in backhaul["interfaces"]:
            for way in ("to_mgc", "to_line"):
                yield f"{backhaul['protocol']} {interface['name']} {way}", interface[way]


def unbalanced(status):
    return [
        f"{name} does not add up: {flow}"
        for name, flow in _flows(status)
        if flow["offered"] != flow["sent"] + flow["queued"] + sum(flow["dropped"].values())
    ]


def queued(status):
    return [f"{name} has {flow['queued']} queued" for name, flow in _flows(status) if flow["queued"]]


def offered(status):
    return sum(flow["offered"] for _, flow in _flows(status))


def leaks(level, base):
    limits = base._replace(rss_kib=base.rss_kib + RSS_SLACK_KIB)
    return [
        f"{name} rose from {was} to {now}"
        for name, now, was, limit in zip(Level._fields, level, base, limits, strict=True)
        if now > limit
    ]


def mgc_leftovers(log):
    """From what an MGC says as it stops."""
    if "is idle, and stops" in log:
        return []
    return re.findall(r"the .*MGC stops, .*", log) or ["the MGC did not say whether it was idle"]


def too_few(completed, attempts, share):
    enough = completed and completed >= share * attempts
    return [] if enough else [f"only {completed} of {attempts} calls completed"]
