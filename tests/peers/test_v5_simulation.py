"""Random calls through a real gateway, while lines, MGCs and the AN fail."""

import random

import pytest

from ag.peers.calls import CallEvent
from ag.peers.rules import AnswerRule
from tests.peers.v5rig import GROUP_2, TWO_LINKS, V5Rig, heard

PORTS = "pstn_ports = 12\nisdn_ports = 4\n"
PRI = "primary_rate_ports = [3]"
LAYOUTS = [
    (TWO_LINKS, PORTS, PRI),
    (GROUP_2, PORTS, PRI),
    ({1: [15, 16, 31], 2: [16], 3: []}, PORTS + "accelerated_alignment = false", PRI),
    ({1: [15, 16]}, PORTS + 'version = "v5.1"', ""),
    ({300: [16]}, PORTS + "originating_call_wins = false", PRI),
    ({1: [15, 16, 31], 2: [15, 16, 31]}, PORTS, PRI),
]


def simulate(seed, steps=300):
    links, peers, v5 = LAYOUTS[seed % len(LAYOUTS)]
    rng = random.Random(seed)
    rig = V5Rig(links, peers, v5, latency=rng.choices([0, 0.003, 0.02], k=2))
    clock, legs, away = rig.clock, [], set()

    def adopt(call, script=True):
        if not call.has_ended:
            legs.append((call, heard(call)))
            if script:
                clock.call_later(rng.choice([0, 0.01, 0.3, 2, 8, 25]) * rng.random(), call.hang_up)

    def take(_, call):
        # Nobody at this end hangs up: only the signalling can end the call.
        adopt(call, script=False)
        if rng.random() < 0.9:
            clock.call_later(rng.choice([0, 0.2, 3]), call.answer)

    def any_port(side):
        return side.port(rng.randrange(12)) if rng.random() < 0.5 else side.isdn_port(rng.randrange(4))

    def wire():
        rig.an.on_call = rig.le.on_call = take
        rig.an.rule = AnswerRule(None)

    def replace(name, close, make):
        if name not in away:
            away.add(name)
            close()
            clock.call_later(rng.choice([0, 0, 0.5, 5, 20]), lambda: (make(), wire(), away.remove(name)))

    wire()
    for _ in range(steps):
        clock.advance(rng.choice([0, 0.001, 0.05, 0.3, 1]))
        side, link, dice = rng.choice([rig.an, rig.le]), rng.choice(list(links)), rng.random()
        if dice < 0.85:
            adopt(any_port(side).dial("2001"))
        elif dice < 0.91:
            rig.cut(link)
            clock.call_later(rng.choice([0.02, 0.1, 0.15, 1, 4, 15, 20]), lambda n=link: rig.cut(n, False))
        elif dice < 0.925:
            replace("mgc", rig.kill_mgc, rig.new_mgc)
        elif dice < 0.935:
            replace("an", rig.an.close, rig.new_an)
        elif dice < 0.955:
            side.switch_over(rng.choice(rig.le.plan.logicals).id)
        elif dice < 0.965:
            rig.le.audit()
            any_port(rig.an).fault()
        else:
            held = side.link(link) if side.plan.v52 and rng.random() < 0.4 else any_port(side)
            held.block(graceful=rng.random() < 0.5)
            clock.call_later(rng.choice([0, 0.1, 5]), held.unblock)
    clock.advance(120)

    assert (rig.an.ready, rig.le.ready, rig.leftovers()) == (True, True, [])
    assert rig.an.c_channels == rig.le.c_channels
    assert all(events[CallEvent.ENDED] == 1 for _, events in legs)
    assert not rig.an.sessions.keys() - {3}
    assert not rig.le.sessions.keys() - {3}
    assert all(side.link(link).operational for side in (rig.an, rig.le) for link in links)
    rig.an.rule, rig.le.on_call = AnswerRule(), lambda _, call: call.answer()
    for side in (rig.an, rig.le):
        calls = [port.dial("1") for port in [*map(side.port, range(12)), *map(side.isdn_port, range(4))]]
        clock.advance(3)
        assert [call.cause for call in calls if not call.is_connected] == []
        for call in calls:
            call.hang_up()
        rig.idle(10)
    return sum(events[CallEvent.CONNECTED] for _, events in legs)


@pytest.mark.parametrize("seed", [*range(12), 2056, 3040])  # the last two: a link block from before start-up
def test_everything_returns_to_idle_and_every_port_works(seed):
    assert simulate(seed) > 0
