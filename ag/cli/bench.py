"""`e1ag bench`."""

import json
import signal
from typing import Annotated

import typer

from ag.cli.common import BAD_INPUT, FAILED, fail
from ag.transport import Transport, probe


def bench(
    cases: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="CASE",
            help="Any of cpu, line-rate, delay, virtual-idle, virtual-load, capture, calls, memory, scale, "
            "failover and sctp. By default, all.",
            show_default=False,
        ),
    ] = None,
    seconds: Annotated[float, typer.Option(help="The length of one measured window.")] = 2,
    runs: Annotated[int, typer.Option(min=1, help="Windows that each median is taken over.")] = 3,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every run's figure.")] = False,
    transport: Annotated[
        Transport, typer.Option(case_sensitive=False, help="Towards the MGC, in all cases but cpu and sctp.")
    ] = Transport.TCP,
) -> None:
    """Measure a gateway under load, on loopback. Exits 1 for a stray message, not for a missed target."""
    from ag.perf.cases import CASES, Options, measure
    from ag.perf.report import hardware

    if unknown := [case for case in cases or () if case not in CASES]:
        fail(f"e1ag: there is no case {unknown[0]!r}; choose from {', '.join(CASES)}", BAD_INPUT)
    if not 0.05 <= seconds <= 86400:
        fail(f"e1ag: --seconds is {seconds:g}; give 0.05 to 86400", BAD_INPUT)
    if problem := probe(transport):
        fail(f"e1ag: {problem}", BAD_INPUT)
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))  # leave no gateway behind
    setting = hardware() | {"seconds": seconds, "runs": runs, "transport": transport.value}
    if not as_json:
        print(", ".join(f"{key.replace('_', ' ')}: {value}" for key, value in setting.items()), flush=True)
    results = []
    for case in dict.fromkeys(cases or CASES):
        results.append(measure(case, Options(seconds, runs, transport)))
        if not as_json:
            print(f"\n{results[-1].as_text()}", flush=True)
    if as_json:
        print(json.dumps(setting | {"cases": [result.as_json() for result in results]}, indent=2))
    if any(result.faults for result in results):
        raise typer.Exit(FAILED)
