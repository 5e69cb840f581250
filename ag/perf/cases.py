"""The cases. docs/performance.md says what each one measures."""

import asyncio
import contextlib
import itertools
import statistics
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any

from ag import config
from ag.datalink import Parameters
from ag.peers import Load, port_dialler, run_an, run_mgc
from ag.perf.generator import LINE_RATE, Generator, Window, loaded
from ag.perf.report import NONE, Result
from ag.perf.subject import PATIENCE, BenchError, Layout, started
from ag.sigtran import LinkStatus, Type
from ag.transport import Transport, TransportError, probe

HALF = LINE_RATE / 2
CORE = "% of a core"
_BARE = Layout(bare=True)
_DIRECTIONS = {"to the MGC": {"down": False}, "to the line": {"up": False}}
_CALL_RATE, _CALLS_HELD = 50, 480
_T203 = Parameters().t203
_FLAT_SECONDS, _FLAT_MB = 1800, 1


@dataclass(frozen=True, slots=True)
class Options:
    seconds: float
    runs: int
    transport: Transport

    def layout(self, **fields: Any) -> Layout:
        return Layout(transport=self.transport, **fields)


def _both_ways(rate: float, lines: str = "frames") -> str:
    return f"48 C-channels on {lines} lines, {rate:,.0f} messages a second each way"


async def _in_turns(options: Options, rate: float, *generators: Generator, **how: bool) -> list[list[Window]]:
    """Each one's windows. They alternate, so that the machine's noise falls on all alike."""
    rounds = [[await g.run(rate, options.seconds, **how) for g in generators] for _ in range(options.runs)]
    return [list(windows) for windows in zip(*rounds, strict=True)]


def _costs(windows: list[Window]) -> list[float]:
    return [window.per_message for window in windows]


def _ratios(windows: list[Window], baseline: list[Window]) -> list[float]:
    return [a.per_message / b.per_message for a, b in zip(windows, baseline, strict=True)]


def _add_carried(result: Result, windows: list[Window], rate: float) -> None:
    target = ("at least", 95)
    result.add("carried to the MGC", "%", (100 * w.up / w.seconds / rate for w in windows), target)
    result.add("carried to the line", "%", (100 * w.down / w.seconds / rate for w in windows), target)


async def cpu(options: Options, result: Result) -> None:
    result.load = f"48 C-channels on frames lines, TCP, {HALF:,.0f} messages a second, one way at a time"
    async with loaded(Layout(), result.faults) as gateway, loaded(_BARE, result.faults) as relay:
        windows = []
        for name, how in _DIRECTIONS.items():
            ours, bare = await _in_turns(options, HALF, gateway, relay, **how)
            result.add(f"{name}: gateway", "µs/message", _costs(ours))
            result.add(f"{name}: bare relay", "µs/message", _costs(bare))
            result.add(f"{name}: ratio", "times", _ratios(ours, bare), ("at most", 2.5))
            windows += ours + bare
        result.add_generator(windows)


async def line_rate(options: Options, result: Result) -> None:
    result.load = _both_ways(LINE_RATE)
    async with loaded(options.layout(), result.faults) as gateway:
        (windows,) = await _in_turns(options, LINE_RATE, gateway)
        _add_carried(result, windows, LINE_RATE)
        result.add("lost", "messages", gateway.up.missing + gateway.down.missing, NONE)
        result.add("gateway, per message", "µs", _costs(windows))
        result.add("gateway", CORE, (window.core for window in windows))
        result.add_generator(windows)


async def delay(options: Options, result: Result) -> None:
    result.load = _both_ways(HALF)
    async with loaded(options.layout(), result.faults) as gateway, loaded(_BARE, result.faults) as relay:
        ours, bare = await _in_turns(options, HALF, gateway, relay, delays=True)
        for name, windows, target in ("gateway", ours, ("under", 2)), ("bare relay", bare, None):
            result.add(f"through the {name}, p50", "ms", (w.delay(50) for w in windows))
            result.add(f"through the {name}, p99", "ms", (w.delay(99) for w in windows), target)
        result.add("gateway", CORE, (window.core for window in ours))
        result.add_generator(ours + bare)


async def virtual_idle(options: Options, result: Result) -> None:
    result.load = "16 virtual lines in frame, 240 data links established, no messages"
    async with loaded(options.layout(virtual=True), result.faults) as gateway:
        windows = [await gateway.watch(options.seconds) for _ in range(options.runs)]
        result.add("gateway", CORE, (window.core for window in windows), ("under", 15))


async def _troubles(gateway: Generator) -> dict[str, int]:
    lines = (await gateway.subject.status())["lines"]
    channels = [channel for line in lines for channel in line["channels"]]
    errors = ("fcs_errors", "aborts", "fas_errors", "crc4_errors", "slips")
    return {
        "false alarms": gateway.link_reports[LinkStatus.NON_OPERATIONAL]
        + sum(line["alarm"] is not None for line in lines),
        "line errors and slips": sum(line["counters"][name] for line in lines for name in errors),
        "T200 expiries (polls)": sum(channel.polls for channel in gateway.channels),
        "retransmissions and MDL errors": sum(
            channel["retransmissions"] + sum(channel["mdl_errors"].values()) for channel in channels
        ),
    }


async def virtual_load(options: Options, result: Result) -> None:
    result.load = _both_ways(HALF, "16 virtual")
    async with loaded(options.layout(virtual=True), result.faults) as gateway:
        before = await _troubles(gateway)
        (windows,) = await _in_turns(options, HALF, gateway)
        _add_carried(result, windows, HALF)
        for name, count in (await _troubles(gateway)).items():
            result.add(name, "", count - before[name], NONE)
        result.add("memory", "MB", gateway.subject.rss(), ("under", 100))
        result.add("gateway", CORE, (window.core for window in windows))
        result.add_generator(windows)


async def capture(options: Options, result: Result) -> None:
    result.load = _both_ways(HALF)
    async with (
        loaded(options.layout(capture=True), result.faults) as capturing,
        loaded(options.layout(), result.faults) as plain,
    ):
        on, off = await _in_turns(options, HALF, capturing, plain)
        result.add("capture on", "µs/message", _costs(on))
        result.add("capture off", "µs/message", _costs(off))
        result.add("more CPU", "%", (100 * (ratio - 1) for ratio in _ratios(on, off)), ("at most", 30))
        status = (await capturing.subject.status())["capture"]
        if status["stopped"]:
            raise BenchError("the capture stopped; make room in the temporary directory")
        result.add("left out of the capture", "packets", status["dropped"], NONE)
        result.add_generator(on + off)


async def calls(options: Options, result: Result) -> None:
    hold, seconds = _CALLS_HELD / _CALL_RATE, options.seconds * options.runs
    result.load = f"16 links, {_CALL_RATE} calls a second, PSTN and ISDN in turn, each held for {hold:g} s"
    async with started(options.layout(virtual=True, for_calls=True)) as subject:
        settings = config.load(subject.file)
        async with run_mgc(settings) as mgc, run_an(settings) as an:
            await subject.until(lambda: mgc.ready and an.ready, "the V5 interface")
            diallers = itertools.cycle((port_dialler(an), port_dialler(an, isdn=True)))
            load = Load(
                asyncio.get_running_loop(),
                lambda: next(diallers)("9000"),
                calls=round(_CALL_RATE * (hold + seconds + PATIENCE)),
                rate=_CALL_RATE,
                hold=hold,
            )
            await asyncio.sleep(hold + min(0.5, seconds))

            def read() -> tuple[float, ...]:
                return time.monotonic(), subject.cpu(), time.process_time(), load.result.setup_delays.total()

            before, held = read(), []
            for _ in range(20):
                await asyncio.sleep(seconds / 20)
                held.append(sum(call.is_connected for call in load.live))
            took, used, own, answered = (b - a for a, b in zip(before, read(), strict=True))
            load.stop()
            await subject.until(lambda: load.done, "the calls to clear")
    # Calls are whole and a window's edges are not, so these two may fall 1 % short.
    result.add("answered", "calls/s", answered / took, ("at least", 0.99 * _CALL_RATE))
    result.add("held", "calls", statistics.mean(held), ("at least", 0.99 * _CALLS_HELD))
    result.add("completed", "calls", load.result.completed)
    result.add("failed", "calls", load.result.failed, NONE)
    for percentile in 50, 99:
        if (milliseconds := load.result.setup_delay(percentile)) is not None:
            result.add(f"dialling to answer, p{percentile}", "ms", milliseconds)
    result.add("gateway", CORE, 100 * used / took)
    result.add("AN and MGC", CORE, 100 * own / took)
    result.generator_limited = own / took > 0.9
    result.notes += [f"{count} calls failed: {cause}" for cause, count in load.result.failures.items()]


async def memory(options: Options, result: Result) -> None:
    result.load = f"{_both_ways(HALF)}, for {options.seconds:g} s"
    async with loaded(options.layout(), result.faults) as gateway:
        windows, sizes = [], []
        with gateway.offering(HALF):
            for _ in range(30):
                windows.append(await gateway.watch(options.seconds / 30))
                sizes.append(gateway.subject.rss())
        await gateway.drain()
    result.add("resident, highest", "MB", max(sizes), ("under", 100))
    long_enough = options.seconds >= _FLAT_SECONDS
    growth = max(sizes[5:]) - sizes[5]
    result.add("growth after the first fifth", "MB", growth, ("under", _FLAT_MB) if long_enough else None)
    result.add("carried", "messages", gateway.up.received + gateway.down.received)
    result.add_generator(windows)
    result.notes.append(f"MB every {options.seconds / 30:.3g} s: {' '.join(f'{size:.1f}' for size in sizes)}")
    if not long_enough:
        result.notes.append(f"Flatness is judged only with --seconds {_FLAT_SECONDS} or more.")


async def scale(options: Options, result: Result) -> None:
    rate = LINE_RATE / 4
    result.load = f"frames lines, {rate:,.0f} messages a second each way in all"
    pairs: dict[tuple[str, str], tuple[Layout, Layout]] = {
        ("16 links", "160 links"): (options.layout(), options.layout(interfaces=10)),
        ("800 ports", "8,000 ports"): (options.layout(ports=800), options.layout(ports=8000)),
    }
    # Idle links are polled every T203, so only a whole period shows what they cost.
    rest = 1.05 * _T203 if options.seconds >= 1 else options.seconds
    loads = []
    for names, layouts in pairs.items():
        async with contextlib.AsyncExitStack() as stack:
            both = [await stack.enter_async_context(loaded(layout, result.faults)) for layout in layouts]
            windows = await _in_turns(options, rate, *both)
            idle = await asyncio.gather(*(each.watch(rest) for each in both))
            sizes = [each.subject.rss() for each in both]
        for name, busy, quiet, size in zip(names, windows, idle, sizes, strict=True):
            result.add(f"{name}: CPU", "µs/message", _costs(busy))
            result.add(f"{name}: idle", CORE, quiet.core)
            result.add(f"{name}: memory", "MB", size)
            loads += busy
        result.add("ratio of CPU per message", "times", _ratios(windows[1], windows[0]), ("at most", 1.3))
        if rest > _T203:
            result.add("ratio of idle cost", "times", idle[1].core / idle[0].core, ("at most", 10))
        result.add("ratio of memory", "times", sizes[1] / sizes[0], ("at most", 10))
    result.add_generator(loads)


async def _fail_over(gateway: Generator, pause: float) -> int:
    """Returns how many messages the gateway held when the next MGC came."""

    async def backhaul() -> Any:
        return (await gateway.subject.status())["backhauls"][0]

    await gateway.abort()
    await asyncio.sleep(pause)
    deadline = time.monotonic() + PATIENCE
    while (status := await backhaul())["asps"] or status["interfaces"][0]["to_line"]["queued"]:
        if time.monotonic() > deadline:
            raise BenchError("the gateway did not notice that its MGC had gone")
    to_mgc, to_line = status["interfaces"][0]["to_mgc"], status["interfaces"][0]["to_line"]
    others = (Type.LINK_STATUS_INDICATION, Type.ESTABLISH_INDICATION, Type.ERROR_INDICATION)
    gateway.up.in_flight = to_mgc["sent"] - gateway.up.received - sum(gateway.heard[kind] for kind in others)
    gateway.down.in_flight = gateway.down.sent - to_line["offered"]
    for channel in gateway.channels:
        channel.awaited = 0
    await gateway.associate()
    return int(to_mgc["queued"])


async def failover(options: Options, result: Result) -> None:
    pause = min(options.seconds, 0.5)
    result.load = f"{_both_ways(HALF)}; the MGC aborts, and another comes {pause:g} s later"
    async with loaded(options.layout(), result.faults) as gateway:
        up, down, rows = gateway.up, gateway.down, []
        for _ in range(options.runs):
            before = up.in_flight, down.in_flight
            with gateway.offering(HALF):
                await asyncio.sleep(options.seconds / 2)
                held = await _fail_over(gateway, pause)
                await asyncio.sleep(options.seconds / 2)
            await gateway.drain()
            rows.append((held, up.in_flight - before[0], down.in_flight - before[1]))
        names = ("held by the gateway", "in flight to the dead MGC", "in flight from the dead MGC")
        for name, counts in zip(names, zip(*rows, strict=True), strict=True):
            result.add(name, "messages", counts)
        result.add("lost besides", "messages", abs(up.missing) + abs(down.missing), NONE)
        result.add("repeated", "messages", up.repeated + down.repeated, NONE)


async def sctp(options: Options, result: Result) -> None:
    rate = LINE_RATE / 4
    result.load = (
        f"48 C-channels on frames lines, sctp-udp, {rate:,.0f} messages a second one way; then line rate"
    )
    if problem := probe(Transport.SCTP_UDP):
        result.notes.append(f"Skipped: {problem}.")
        return
    async with (
        loaded(Layout(transport=Transport.SCTP_UDP), result.faults) as gateway,
        loaded(Layout(), result.faults) as tcp,
    ):
        for name, how in _DIRECTIONS.items():
            ours, baseline = await _in_turns(options, rate, gateway, tcp, **how)
            result.add(f"{name}: sctp-udp", "µs/message", _costs(ours))
            result.add(f"{name}: against TCP", "times", _ratios(ours, baseline))
        (windows,) = await _in_turns(options, LINE_RATE, gateway)
        result.add("most carried to the MGC", "messages/s", (w.up / w.seconds for w in windows))
        result.add("most carried to the line", "messages/s", (w.down / w.seconds for w in windows))
        result.add("gateway", CORE, (window.core for window in windows))
        result.add_generator(windows)


_ALL = cpu, line_rate, delay, virtual_idle, virtual_load, capture, calls, memory, scale, failover, sctp
CASES: dict[str, Callable[[Options, Result], Awaitable[None]]] = {
    case.__name__.replace("_", "-"): case for case in _ALL
}


def measure(case: str, options: Options) -> Result:
    result = Result(case)

    def on_error(_: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        if (fault := f"the generator failed: {context.get('exception', context)!r}") not in result.faults:
            result.faults.append(fault)

    async def main() -> None:
        asyncio.get_running_loop().set_exception_handler(on_error)
        await CASES[case](options, result)

    try:
        asyncio.run(main())
    except (BenchError, TransportError, OSError) as error:
        result.faults.append(str(error))
    return result
