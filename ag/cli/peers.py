"""`e1ag mgc`, `e1ag an` and `e1ag pbx`."""

import asyncio
import contextlib
import itertools
import json
import logging
import re
from collections.abc import Callable, Coroutine, Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer
from pydantic import TypeAdapter, ValidationError
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from ag.cli.common import (
    BAD_INPUT,
    FAILED,
    CaptureOption,
    GatewayFile,
    capturing,
    fail,
    load_settings,
    run_loop,
    stop_signal,
)
from ag.events import Tap
from ag.observe.logs import log_to_stderr
from ag.peers import (
    AccessNetwork,
    AnswerRule,
    Call,
    CallEvent,
    Load,
    LoadResult,
    Mgc,
    Pbx,
    port_dialler,
    run_an,
    run_mgc,
    run_pbx,
    until,
)
from ag.peers.load import describe_cause
from ag.settings.lines import LineSettings

log = logging.getLogger(__name__)

DEFAULT_FILE = Path("gateway.toml")
_LINE_FORMS = {
    r"dahdi:(?P<span>\d+)(,(?P<sa7>wct4xxp))?": "dahdi",
    r"e1d:(?P<interface>\d+)/(?P<port>\d+)(,(?P<socket>.+))?": "e1d",
    r"connect:(?P<connect>.+)": "virtual",
    r"listen:(?P<listen>.+)": "virtual",
    r"frames:(?P<path>.+)": "frames",
}
_LINE_HELP = "NAME= and dahdi:SPAN, e1d:INTERFACE/PORT, connect:HOST:PORT, listen:HOST:PORT or frames:DIR"


def _option(panel: str, text: str, *names: str, **limits: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **limits)


Host = Annotated[str | None, typer.Option(help="Where the gateway is, if not where its file listens.")]
Interface = Annotated[str | None, typer.Option(help="Which of the file's interfaces; by default the first.")]
Lines = Annotated[
    list[str] | None, typer.Option("--line", help=f"This peer's own end of a line: {_LINE_HELP}.")
]
AnswerAfter = Annotated[
    float, _option("Incoming calls", "Seconds of ringing before the answer.", min=0, max=86400)
]
HangUpAfter = Annotated[
    float | None,
    _option("Incoming calls", "Seconds to talk; by default the caller clears.", min=0, max=86400),
]
Reject = Annotated[
    int | None, _option("Incoming calls", "Refuse them with this Q.850 cause.", min=1, max=127)
]
Calls = Annotated[
    int | None, _option("Load", "Place this many calls, report, and exit 1 if any failed.", min=1)
]
Rate = Annotated[
    float | None, _option("Load", "Calls a second (1). Without --calls, until stopped.", min=0.001, max=10000)
]
Hold = Annotated[float, _option("Load", "Seconds to hold each call.", min=0, max=86400)]
To = Annotated[list[str] | None, _option("Load", "The number to call (9000, the MGC); repeat to take turns.")]
Wait = Annotated[float, _option("Load", "Seconds to wait for the interface to come up.", min=0)]
Json = Annotated[bool, _option("Load", "Report as JSON.", "--json")]


class _LoadPlan(NamedTuple):
    calls: int | None
    rate: float | None
    hold: float
    numbers: list[str] | None
    wait: float
    as_json: bool

    @property
    def wanted(self) -> bool:
        return bool(self.calls or self.rate or self.numbers)


def _own_lines(options: list[str] | None) -> dict[str, LineSettings]:
    lines: dict[str, LineSettings] = {}
    for option in options or ():
        name, _, form = option.partition("=")
        found = [(match, driver) for p, driver in _LINE_FORMS.items() if (match := re.fullmatch(p, form))]
        if not found:
            raise ValueError(f"--line {option!r} has no known form; write {_LINE_HELP}")
        match, driver = found[0]
        keys = {key: int(v) if v.isdecimal() else v for key, v in match.groupdict().items() if v}
        try:
            lines[name] = TypeAdapter(LineSettings).validate_python({"name": name, "driver": driver, **keys})
        except ValidationError as error:
            raise ValueError(f"--line {option!r}: {error.errors()[0]['msg']}") from None
    return lines


def _log_call(where: object, call: Call) -> None:
    def ended(_: Call, event: CallEvent) -> None:
        if event is CallEvent.ENDED:
            to = f" to {call.called}" if call.called else ""
            log.info(
                "%s: call from %s%s ended, cause %s",
                where,
                call.calling or "?",
                to,
                describe_cause(call.cause),
            )

    call.listeners.append(ended)


def _run(level: int, capture: Path | None, main: Callable[[Tap], Coroutine[Any, Any, None]]) -> None:
    tap = Tap()
    with log_to_stderr(level), capturing(capture, tap):
        try:
            run_loop(main(tap))
        except ValueError as error:
            fail(f"e1ag: {error}", BAD_INPUT)


async def _watch(name: str, peer: Mgc | Pbx | AccessNetwork) -> None:
    stop, was = stop_signal(), False
    log.info("the %s is running", name)
    while not stop.is_set():
        if peer.ready != was:
            was = not was
            log.info("the %s is %s", name, "ready for calls" if was else "not ready")
        await asyncio.sleep(0.05)
    if leftovers := peer.leftovers():
        log.info("the %s stops, but is not idle: %s", name, "; ".join(leftovers))
    else:
        log.info("the %s is idle, and stops", name)


async def _place_calls(
    peer: Pbx | AccessNetwork, dial: Callable[[str], Call | None], plan: _LoadPlan
) -> None:
    for number in plan.numbers or ():
        if not re.fullmatch(r"[0-9*#]{1,20}", number):
            raise ValueError(f"--to {number!r} is not a number; give up to 20 digits")
    stop, numbers = stop_signal(), itertools.cycle(plan.numbers or ["9000"])
    with contextlib.suppress(TimeoutError):
        await until(lambda: peer.ready or stop.is_set(), plan.wait)
    if not peer.ready:
        fail("e1ag: the interface did not come up; start the gateway and an MGC, or raise --wait")
    calls = plan.calls or (2**63 if plan.rate else 1)
    load = Load(
        asyncio.get_running_loop(),
        lambda: dial(next(numbers)),
        calls=calls,
        rate=plan.rate or 1,
        hold=plan.hold,
    )
    result, console = load.result, Console(stderr=True)
    columns = BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}"), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("", total=plan.calls)
        while not load.done:
            if stop.is_set():
                load.stop()
            text = f"{len(load.live)} under way, {result.failed} failed"
            progress.update(task, completed=result.completed + result.failed, description=text)
            await asyncio.sleep(0.05)
    with contextlib.suppress(TimeoutError):
        await until(lambda: not peer.leftovers(), 5)  # let the last clearing finish
    print(json.dumps(result.as_json(), indent=2) if plan.as_json else "\n".join(_report(result)))
    if result.failed:
        raise typer.Exit(FAILED)


def _report(result: LoadResult) -> Iterator[str]:
    yield f"{result.attempts} attempts, {result.completed} completed, {result.failed} failed"
    for cause, count in result.failures.most_common():
        yield f"  {count} x cause {cause}" if cause[0].isdigit() else f"  {count} x {cause}"
    if result.setup_delays:
        delays = result.as_json()["setup_delay_ms"]
        yield "Set-up delay: " + ", ".join(f"{name} {ms} ms" for name, ms in delays.items())


def mgc(
    file: GatewayFile = DEFAULT_FILE,
    standby: Annotated[
        bool, typer.Option("--standby", help="Stay inactive while another is active.")
    ] = False,
    asp_id: Annotated[int | None, typer.Option(help="The ASP Identifier.", min=0, max=2**32 - 1)] = None,
    host: Host = None,
    capture: CaptureOption = None,
    answer_all: Annotated[
        bool, _option("Incoming calls", "Answer every call, not only 9xxx.", "--answer-all")
    ] = False,
    answer_after: AnswerAfter = 0,
    hang_up_after: HangUpAfter = None,
    reject: Reject = None,
) -> None:
    """Be the softswitch of a gateway: bring its interfaces up and connect calls. Signalling only."""
    settings = load_settings(file)

    async def main(tap: Tap) -> None:
        async with run_mgc(settings, asp_id=asp_id, standby=standby, host=host, tap=tap) as peer:
            peer.switch.rule, peer.switch.answer_all = (
                AnswerRule(answer_after, hang_up_after, reject),
                answer_all,
            )
            peer.on_call = lambda call: _log_call("MGC", call)
            for protocol, client in peer.clients.items():
                log.info("%s: %s", protocol.name, client.endpoint.description)
            for block in peer.plan.blocks:
                log.info("numbers: %s", block)
            await _watch("standby MGC" if standby else "MGC", peer)

    _run(logging.INFO, capture, main)


def pbx(
    file: GatewayFile = DEFAULT_FILE,
    interface: Interface = None,
    line: Lines = None,
    host: Host = None,
    capture: CaptureOption = None,
    answer_after: AnswerAfter = 0,
    hang_up_after: HangUpAfter = None,
    reject: Reject = None,
    calls: Calls = None,
    rate: Rate = None,
    hold: Hold = 1,
    to: To = None,
    overlap: Annotated[bool, _option("Load", "Dial digit by digit.", "--overlap")] = False,
    wait: Wait = 30,
    as_json: Json = False,
) -> None:
    """Be a PBX at the far end of one of a gateway's ISDN accesses: answer calls, or place a load."""
    settings, plan = load_settings(file), _LoadPlan(calls, rate, hold, to, wait, as_json)

    async def main(tap: Tap) -> None:
        async with run_pbx(settings, interface, lines=_own_lines(line), host=host, tap=tap) as peer:
            peer.rule = AnswerRule(answer_after, hang_up_after, reject)
            peer.on_call = lambda call: _log_call("PBX", call)
            if plan.wanted:
                await _place_calls(peer, lambda number: peer.dial(number, "2000", overlap=overlap), plan)
            else:
                await _watch("PBX", peer)

    _run(logging.WARNING if plan.wanted else logging.INFO, capture, main)


def an(
    file: GatewayFile = DEFAULT_FILE,
    interface: Interface = None,
    line: Lines = None,
    host: Host = None,
    capture: CaptureOption = None,
    answer_after: AnswerAfter = 0,
    hang_up_after: HangUpAfter = None,
    reject: Reject = None,
    calls: Calls = None,
    rate: Rate = None,
    hold: Hold = 1,
    to: To = None,
    isdn: Annotated[bool, _option("Load", "Call from the ISDN ports, not the PSTN ones.", "--isdn")] = False,
    wait: Wait = 30,
    as_json: Json = False,
) -> None:
    """Be the access network of one of a gateway's V5 interfaces: answer calls, or place a load."""
    settings, plan = load_settings(file), _LoadPlan(calls, rate, hold, to, wait, as_json)

    async def main(tap: Tap) -> None:
        async with run_an(settings, interface, lines=_own_lines(line), host=host, tap=tap) as peer:
            peer.rule = AnswerRule(answer_after, hang_up_after, reject)
            peer.on_call = lambda port, call: _log_call(
                f"{'ISDN' if port.is_isdn else 'PSTN'} port {port.number}", call
            )
            if plan.wanted:
                await _place_calls(peer, port_dialler(peer, isdn=isdn), plan)
            else:
                await _watch("access network", peer)

    _run(logging.WARNING if plan.wanted else logging.INFO, capture, main)
