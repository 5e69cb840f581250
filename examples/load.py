"""Forty calls from PSTN ports to the PBX. Run: python examples/load.py examples/virtual.toml"""

import asyncio
import sys

from ag import config, gateway
from ag.peers import Load, port_dialler, run_an, run_mgc, run_pbx, until


async def main(path):
    async with gateway.running(config.load(path)) as running:
        settings = running.live_settings
        async with run_mgc(settings) as mgc, run_an(settings) as an, run_pbx(settings) as pbx:
            await until(lambda: mgc.ready and an.ready and pbx.ready, within=30)
            dial = port_dialler(an)
            load = Load(asyncio.get_running_loop(), lambda: dial("2001"), calls=40, rate=10, hold=0.2)
            await until(lambda: load.done, within=60)
            print(f"{load.result.completed} completed, median set-up {load.result.setup_delay(50)} ms")
            return load.result.failed


sys.exit(1 if asyncio.run(main(sys.argv[1])) else 0)
