"""A call outlives the primary link. Run: python examples/protection.py examples/virtual.toml"""

import asyncio
import sys

from ag import config, gateway
from ag.peers import run_an, run_mgc, until
from e1line import Defect


async def main(path):
    async with gateway.running(config.load(path)) as running:
        settings = running.live_settings
        async with run_mgc(settings) as mgc, run_an(settings) as an:
            exchange = mgc.exchanges["village"]
            await until(lambda: exchange.ready and an.ready, within=30)

            exchange.prefer_link = an.secondary.link_id
            call = an.port(5).dial("9000")  # the MGC answers
            await until(lambda: call.is_connected)

            before = dict(exchange.c_channels)
            an.primary.line.set_defect(Defect.CUT, True)
            await until(lambda: exchange.c_channels != before)
            print(f"C-channels moved from {before} to {exchange.c_channels}; the call is {call.state.name}")


asyncio.run(main(sys.argv[1]))
