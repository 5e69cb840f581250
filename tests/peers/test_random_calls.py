"""10,000 random calls through line cuts and MGC failovers leave nothing allocated."""

import itertools
import random

import pytest

from ag.peers import AnswerRule
from e1line import Defect
from tests.peers.world import World


def random_number(rng):
    return rng.choice(["2001", "9000", f"4{rng.randrange(62):04}", f"5{rng.randrange(12):04}"])


def random_fault(world, rng):
    clock = world.clock
    if rng.random() < 0.7:
        line = world.far[rng.choice(list(world.far))]
        line.set_defect(Defect.CUT, True)
        clock.call_later(rng.choice([0.05, 0.5, 3, 20]), lambda: line.set_defect(Defect.CUT, False))
    elif rng.random() < 0.3:
        connections = [
            c for backhaul in world.gateway.backhauls.values() for c in backhaul.connections.values()
        ]
        if connections:
            rng.choice(connections).association.abort()
    else:
        standby = world.new_mgc(standby=True)
        clock.advance(0.01)
        world.mgc.close(abort=True)
        world.mgc = standby


@pytest.mark.parametrize("seed", range(20))
def test_500_calls(seed):
    rng, world = random.Random(seed), World()
    calls, connected = [], set()
    for _ in range(500):
        world.an.rule = world.pbx.rule = AnswerRule(rng.choice([0, 0.5, None]), rng.choice([0.1, 3, None]))
        caller = rng.choice(
            [world.pbx, world.an.port(rng.randrange(60)), world.an.isdn_port(rng.randrange(12))]
        )
        call = caller.dial(random_number(rng))
        call.listeners.append(lambda call, _: call.is_connected and connected.add(call))
        calls.append(call)
        world.clock.call_later(rng.choice([0, 0.01, 1, 5, 15, 30]), call.hang_up)
        if rng.random() < 0.03:
            steps = itertools.count(-rng.randrange(150))  # part of the way through the set-up
            world.clock.run_until(lambda steps=steps: next(steps) >= 0, 0.5)
            random_fault(world, rng)
        world.clock.advance(rng.expovariate(1.5))

    world.clock.advance(300)
    assert world.leftovers() == []
    assert all(call.has_ended for call in calls)
    assert len(connected) > 100
    assert world.ready()
    world.an.rule = world.pbx.rule = AnswerRule()
    last = [world.an.port(1).dial("2001"), world.pbx.dial("50003")]
    world.until(lambda: all(call.is_connected for call in last))
