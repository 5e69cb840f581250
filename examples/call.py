"""A subscriber on the access network calls the PBX. Run: python examples/call.py examples/virtual.toml"""

import asyncio
import sys

from ag import config, gateway
from ag.peers import run_an, run_mgc, run_pbx, until


async def main(path):
    async with gateway.running(config.load(path)) as running:
        settings = running.live_settings
        async with run_mgc(settings) as mgc, run_an(settings) as an, run_pbx(settings) as pbx:
            await until(lambda: mgc.ready and an.ready and pbx.ready, within=30)

            pbx.rule = None  # we answer by script
            call = an.port(5).dial("2001")
            await until(lambda: pbx.calls)
            (incoming,) = pbx.calls
            print(f"the PBX rings: {incoming.calling} calls {incoming.called}")

            incoming.answer()
            await until(lambda: call.is_connected)
            print("connected on link {}, timeslot {}".format(*call.bearer))

            call.hang_up()
            await until(lambda: incoming.has_ended)
            print(f"cleared with cause {incoming.cause}")


asyncio.run(main(sys.argv[1]))
