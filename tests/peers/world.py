"""A gateway and all three peers on the fake clock."""

from ag.peers import AccessNetwork, Mgc, Pbx
from ag.sigtran import Protocol
from tests.gateway.rig import Rig, lines

FILE = f"""{lines("pri", "a", "b", "c")}
[[isdn]]
line = "pri"
interface_id = 1

[[v5]]
name = "village"
primary_rate_ports = [0]
peers = {{ pstn_ports = 60, isdn_ports = 12 }}
links = [
    {{ line = "a", link_id = 1, c_channels = [16] }},
    {{ line = "b", link_id = 2, c_channels = [16] }},
    {{ line = "c", link_id = 3 }},
]

[iua]
listen = "127.0.0.1:9900"

[v5ua]
listen = "127.0.0.1:5675"
"""


class World(Rig):
    def __init__(self, text=FILE, **options):
        super().__init__(text, **options)
        self.settings = self.gateway.settings
        self.pbx = Pbx(self.settings.isdn[0], self.far["pri"], self.clock)
        self.an = AccessNetwork(self.settings.v5[0], self.far, self.clock)
        self.mgc = self.new_mgc()
        self.until(self.ready)

    def new_mgc(self, **options):
        def connector(settings):
            return self.listeners[Protocol(settings.ppid)].connector(self.clock.call_later)

        mgc = Mgc(self.settings, self.clock, connector, **options)
        mgc.start()
        return mgc

    def ready(self):
        return self.mgc.ready and self.an.ready and self.pbx.ready

    def leftovers(self):
        return self.mgc.leftovers() + self.an.leftovers() + self.pbx.leftovers()

    def until(self, condition, within=60):
        assert self.clock.run_until(condition, within), self.leftovers()
