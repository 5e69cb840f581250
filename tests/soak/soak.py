"""Calls under seeded abuse, with quiet checkpoints at which nothing may be stuck or leaked."""

import asyncio
import functools
import logging
import random
import signal
import time
from collections import Counter

from ag import config, faults
from ag.peers import Load, port_dialler, run_an, run_pbx, until
from e1line import Defect
from tests.soak import checks
from tests.soak.checks import Level, SoakError, eventually
from tests.soak.rig import ISDN_PORTS, PSTN_PORTS, Rig

SETTLE = 240  # the slowest recovery, T301 + T310, takes 210 s
ROUND = 300
MGC_QUIET = 40  # its timers cannot be seen from here; a clearing may take T305 and T308 twice
RATE, HOLD = 0.75, 2  # of each kind of call
MISTAKES = ("[[v5]]", "[[v5"), ("interface_id = 1", "interface = 1"), ('line = "an2"', 'line = "an3"')


class Soak:
    def __init__(self, rig, an, pbx, seed, say, problems):
        self.problems = problems
        self.rig, self.an, self.pbx, self.say = rig, an, pbx, say
        self.random, numbers = random.Random(seed), random.Random(seed)
        self.lines = [pbx.line, an.link(1).line, an.link(2).line]
        self.loop = asyncio.get_running_loop()
        self.began = time.monotonic()
        self.base = self.level = None
        self.faults, self.loads, self.abuses = [], [], Counter()
        self.diallers = {
            "PSTN to PRI": functools.partial(port_dialler(an), "2001"),
            "ISDN to PRI": functools.partial(port_dialler(an, isdn=True), "2002"),
            "PRI to PSTN": lambda: pbx.dial(f"4{numbers.randrange(PSTN_PORTS):04}", "2000"),
            "PRI to ISDN": lambda: pbx.dial(f"5{numbers.randrange(ISDN_PORTS):04}", "2000"),
        }

    def _note(self, kind, detail):
        self.abuses[kind] += 1
        logging.getLogger(__name__).info("%s: %s", kind, detail)

    def _keep(self, fault, seconds):
        self.faults = [*(each for each in self.faults if each.active), fault]
        self.loop.call_later(seconds, fault.remove)

    async def cut(self, lengths=(0.05, 0.3, 1, 3, 6, 20)):
        """The lengths lie on both sides of `down_after`, T309 and TC1."""
        line, seconds = self.random.choice(self.lines), self.random.choice(lengths)
        self._note("cuts", f"{line.name} for {seconds} s")
        self._keep(faults.defect(line, Defect.CUT), seconds)

    async def bit_errors(self):
        line, rate = self.random.choice(self.lines), 10 ** self.random.uniform(-5, -2)
        seconds = self.random.uniform(1, 10)
        self._note("error bursts", f"{line.name} at {rate:.1e} for {seconds:.1f} s")
        self._keep(faults.bit_errors(line, rate, seed=self.random.getrandbits(32)), seconds)

    async def kill(self):
        active = await self.rig.active_mgc()
        victim = active if self.random.random() < 0.8 else min(self.rig.mgcs.keys() - {active})
        self._note("kills", f"MGC {victim}, while {active} is active")
        await self.rig.end_mgc(victim, signal.SIGKILL)
        await self.rig.start_mgc()

    async def reload(self):
        self._note("reloads", f"{'without' if self.rig.spare else 'with'} the spare line and access")
        await self.rig.reload(spare=not self.rig.spare)

    async def bad_reload(self):
        mistake = self.random.choice(MISTAKES)
        self._note("bad files", mistake[1])
        await self.rig.reload(mistake=mistake)

    async def warm_up(self):
        """Each abuse once, so that whatever is loaded on first use is in the base level."""
        await eventually(self._unsettled, SETTLE)
        self._start_calls()
        for abuse in (self.bit_errors, lambda: self.cut([1]), self.reload, self.bad_reload, self.kill):
            await abuse()
            await asyncio.sleep(1)
        await self.checkpoint()
        self.loads.clear()
        self.abuses.clear()

    async def abuse(self, seconds):
        self._start_calls()
        end = time.monotonic() + seconds
        kinds = {self.cut: 4, self.bit_errors: 4, self.kill: 1.5, self.reload: 2, self.bad_reload: 1}
        while time.monotonic() < end:
            pause = min(self.random.expovariate(1 / 6), 20)
            await asyncio.sleep(min(pause, end - time.monotonic()))
            await self.random.choices(list(kinds), list(kinds.values()))[0]()
            self._record(checks.unbalanced(await self.rig.status()))

    async def checkpoint(self, within=SETTLE):
        for each in self.faults:
            each.remove()
        for load in self.loads:
            load.stop()
        await self.rig.reload(spare=False)
        quiet = time.monotonic()
        await eventually(self._unsettled, within)
        settled = time.monotonic() - quiet
        for kind in self.diallers:
            await self._prove(kind)
            await eventually(self._unsettled, within)
        if self.base is None:
            levels = [await asyncio.sleep(0.2, await self.rig.level()) for _ in range(5)]
            descriptors, timers, rss = zip(*levels, strict=True)
            self.base = Level(min(descriptors), max(timers), max(rss))  # our last request may still be open
        try:
            await eventually(self._leaks, 30)
        except SoakError as error:
            self._record([str(error)])
        self._record(checks.unbalanced(await self.rig.status()))
        self._say(f"checkpoint: settled in {settled:.1f} s; {self.level}")

    async def examine_mgc(self, quiet):
        """The active MGC has lived through the latest abuse, and names its leftovers as it stops."""
        await asyncio.sleep(quiet)
        log = await self.rig.end_mgc(await self.rig.active_mgc(), signal.SIGTERM)
        self._record(checks.mgc_leftovers(log))
        await self.rig.start_mgc()
        await eventually(self._unsettled, SETTLE)

    async def _prove(self, kind):
        """A stall of the machine takes a virtual line down, so a call has three tries."""
        for _ in range(3):
            load = Load(self.loop, self.diallers[kind], calls=1, rate=1, hold=0.1)
            await until(lambda load=load: load.done, SETTLE)
            if load.result.completed:
                return
            self._say(f"a call from {kind} failed in a quiet time: {dict(load.result.failures)}")
            await asyncio.sleep(2)
            await eventually(self._unsettled, SETTLE)
        raise SoakError(f"calls from {kind} fail in a quiet time")

    async def _unsettled(self):
        an, status = self.an, await self.rig.status()
        ports = [*map(an.port, range(PSTN_PORTS)), *map(an.isdn_port, range(ISDN_PORTS))]
        mgc_logs = "".join(mgc.log.rpartition("MGC is ")[2][:5] for mgc in self.rig.mgcs.values())
        wanted = {
            "the AN is not ready": an.ready,
            "the PBX is not ready": self.pbx.ready,
            "no MGC is ready": "ready" in mgc_logs,
            "a V5 link is blocked": an.link(1).operational and an.link(2).operational,
            "a port is blocked": all(port.operational for port in ports),
            "a call has not ended": all(load.done for load in self.loads),
        }
        return [
            *(problem for problem, holds in wanted.items() if not holds),
            *(each["text"] for each in status["health"]["problems"] if each["severity"] == "critical"),
            *await self.rig.absent_mgcs(),
            *(f"AN: {each}" for each in an.leftovers()),
            *(f"PBX: {each}" for each in self.pbx.leftovers()),
            *checks.queued(status),
        ]

    async def _leaks(self):
        self.level = await self.rig.level()
        return checks.leaks(self.level, self.base)

    def _start_calls(self):
        for dial in self.diallers.values():
            self.loads.append(Load(self.loop, dial, calls=2**63, rate=RATE, hold=HOLD))

    def _record(self, problems):
        """The run goes on, and fails at its end."""
        for problem in problems:
            if problem not in self.problems:
                self.problems.append(problem)
                self._say(f"PROBLEM: {problem}")

    def _say(self, text):
        self.say(f"{time.monotonic() - self.began:5.0f} s  {text}")

    @property
    def calls(self):
        results = [load.result for load in self.loads]
        return sum(each.completed for each in results), sum(each.attempts for each in results)

    async def progress(self):
        abuses = ", ".join(f"{count} {kind}" for kind, count in sorted(self.abuses.items())) or "no abuse"
        calls, messages = "{} of {} calls".format(*self.calls), checks.offered(await self.rig.status())
        self._say(f"{calls}, {messages} messages; {abuses}; {await self.rig.level()}")

    async def each_minute(self):
        while True:
            await asyncio.sleep(60)
            await self.progress()

    async def run(self, seconds, share):
        await self.warm_up()
        for start in range(0, seconds, ROUND):
            await self.abuse(min(ROUND, seconds - start))
            await self.checkpoint()
            await self.examine_mgc(MGC_QUIET)
        await self.progress()
        failures = sum((load.result.failures for load in self.loads), Counter())
        self._say(f"failed calls, by cause: {dict(failures.most_common())}")
        self._record(checks.too_few(*self.calls, share))
        if code := await asyncio.to_thread(self.rig.gateway.stop):
            raise SoakError(f"the gateway exited with {code}")


async def run(directory, seed, script, say=print):
    """Runs `script(soak)`, and returns the problems. The logs go to `directory`."""
    problems, root = [], logging.getLogger()
    handler, level = logging.FileHandler(directory / "peers.log", "w"), root.level
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    with Rig(directory) as rig:
        root.addHandler(handler)
        root.setLevel(logging.INFO)
        for undo in (handler.close, lambda: root.removeHandler(handler), lambda: root.setLevel(level)):
            rig.callback(undo)
        try:
            await rig.start()
            settings = config.load(rig.peers_file)
            async with run_an(settings) as an, run_pbx(settings) as pbx:
                soak = Soak(rig, an, pbx, seed, say, problems)
                reporter = asyncio.create_task(soak.each_minute())
                rig.callback(reporter.cancel)
                await script(soak)
        except SoakError as error:
            problems.append(str(error))
    if "Traceback" in (directory / "peers.log").read_text():
        problems.append("a traceback in peers.log")
    return problems + rig.tracebacks
