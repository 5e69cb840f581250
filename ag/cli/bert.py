"""`e1ag bert`."""

import asyncio
import contextlib
import dataclasses
import json
import logging
import re
import sys
from typing import Annotated

import typer

from ag.cli.common import BAD_INPUT, FAILED, GatewayFile, fail, load_settings, run_loop, stop_signal
from ag.observe.logs import log_to_stderr
from ag.peers import until
from ag.peers.wiring import far_line
from ag.runtime.factory import make_line
from ag.settings import GatewaySettings
from ag.settings.lines import LineSettings
from e1line import Bert, BertResult

LINGER = 1.0
"""Seconds that the pattern goes on after the test, so that a second e1ag can finish too."""


def bert(
    file: GatewayFile,
    line: Annotated[str | None, typer.Option(help="Which of the file's lines; by default the first.")] = None,
    timeslots: Annotated[
        str | None, typer.Option(help="Such as 1-15,17; by default all that carry no signalling.")
    ] = None,
    seconds: Annotated[int, typer.Option(min=1, help="How long to count, from pattern sync.")] = 60,
    wait: Annotated[float, typer.Option(min=0, help="Seconds to wait for pattern sync.")] = 30,
    far: Annotated[bool, typer.Option("--far", help="Be the far end of the file's virtual line.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Test a line with PRBS-15, against a far-end loop or a second e1ag. Exit 1 on errors or no sync."""
    settings = load_settings(file)
    lines = {entry.name: entry for entry in settings.line}
    if line is not None and line not in lines:
        fail(f"e1ag: the file has no line {line!r}; choose from {', '.join(lines)}", BAD_INPUT)
    chosen = lines[line] if line else settings.line[0]
    if far and chosen.driver != "virtual":
        fail(f"e1ag: --far needs a virtual line; give the far end of {chosen.name!r} its own file", BAD_INPUT)
    slots = _bearers(settings, chosen.name) if timeslots is None else _parse(timeslots)
    with log_to_stderr(logging.WARNING):
        kind, result, problem = run_loop(_run(chosen, far, slots, seconds, wait))
    passed = result.clean and not problem
    if as_json:
        counts = dataclasses.asdict(result)
        facts = {"line": chosen.name, "kind": kind, "timeslots": slots, "passed": passed, "problem": problem}
        print(json.dumps(facts | counts.pop("g826") | counts | {"ber": result.ber}))
    else:
        print(f"line {chosen.name!r} ({kind}), PRBS-15 on {len(slots)} timeslots: {problem or _row(result)}")
        print("PASS" if passed else "FAIL")
    raise typer.Exit(0 if passed else FAILED)


def _bearers(settings: GatewaySettings, line: str) -> list[int]:
    signalling = {access.timeslot for access in settings.isdn if access.line == line}
    signalling |= {n for v5 in settings.v5 for link in v5.links if link.line == line for n in link.c_channels}
    return [timeslot for timeslot in range(1, 32) if timeslot not in signalling]


def _parse(text: str) -> list[int]:
    timeslots: set[int] = set()
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d\d?)(?:-(\d\d?))?\s*", part)
        if not found or not 1 <= int(found[1]) <= int(found[2] or found[1]) <= 31:
            fail(f"e1ag: --timeslots cannot use {part!r}; give 1 to 31, such as 1-15,17", BAD_INPUT)
        timeslots.update(range(int(found[1]), int(found[2] or found[1]) + 1))
    return sorted(timeslots)


def _row(result: BertResult) -> str:
    g826, ber = result.g826, "none" if result.ber is None else f"{result.ber:.1e}"
    return (
        f"{g826.seconds} s, {result.bits} bits, {result.bit_errors} errors, BER {ber}, "
        f"{result.sync_losses} sync losses, ES {g826.es}, SES {g826.ses}, BBE {g826.bbe}, UAS {g826.uas}"
    )


async def _run(
    settings: LineSettings, far: bool, timeslots: list[int], seconds: int, wait: float
) -> tuple[str, BertResult, str | None]:
    loop, stop = asyncio.get_running_loop(), stop_signal()
    with (
        contextlib.closing((far_line if far else make_line)(settings, loop)) as line,
        contextlib.closing(Bert(line, timeslots, loop)) as test,
    ):
        line.start()
        with contextlib.suppress(TimeoutError):
            await until(lambda: stop.is_set() or not test.out_of_sync, wait)
        if missing := test.out_of_sync:
            cause = f"the line has {line.alarm.value}" if line.alarm else f"timeslots {missing}"
            remedy = line.problem or "loop the far end, or run e1ag bert there"
            return line.kind, test.result, f"no pattern sync ({cause}); {remedy}"
        test.measure(seconds)
        while test.measuring and not stop.is_set():
            await asyncio.sleep(0.1)
            if sys.stderr.isatty():
                print(f"{_row(test.result)}\x1b[K", end="\r", file=sys.stderr, flush=True)
        if not stop.is_set():
            await asyncio.sleep(LINGER)
        if sys.stderr.isatty():
            print("\x1b[K", end="", file=sys.stderr, flush=True)
        return line.kind, test.result, None if test.result.g826.seconds else "stopped in the first second"
