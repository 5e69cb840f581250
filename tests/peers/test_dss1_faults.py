"""Whatever happens, and whenever, both ends return to idle."""

import itertools
import random

import pytest

from ag.datalink import Side
from ag.isdn import Message, MessageType
from ag.isdn.elements import SENDING_COMPLETE, SPEECH, cause
from ag.isdn.primitives import State
from tests.isdn.helpers import FACILITY, Bearers, End, Pair, channel, heard, state


def whole_call(pair, near):
    """Pauses after every action and every message."""
    call = near.dss1.dial("2", overlap=True)
    actions = [lambda: call.send_digits("0")]
    actions += [
        lambda name=name: getattr(near.far.offered[0], name)() for name in ("proceed", "alert", "answer")
    ]
    for action in [*actions, call.hang_up, lambda: None]:
        yield
        while pair.flying:
            pair.step()
            yield
        action()


def forget(pair, end):
    pair.cut()
    end.dss1.clear(41)
    pair.mend()


FAULTS = {
    "both notice": lambda pair: pair.cut(*pair.ends),
    "the user notices": lambda pair: pair.cut(pair.user),
    "the network notices": lambda pair: pair.cut(pair.network),
    "the user forgets": lambda pair: forget(pair, pair.user),
    "the network forgets": lambda pair: forget(pair, pair.network),
}


@pytest.mark.parametrize("basic_rate", [False, True])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_every_state(fault, basic_rate):
    seen = set()
    for caller, moment in itertools.product((0, 1), range(18)):
        pair = Pair(basic_rate=basic_rate)
        list(itertools.islice(whole_call(pair, pair.ends[caller]), moment + 1))
        seen |= {line.split()[-2] for line in pair.leftovers() if line.startswith("call")}
        FAULTS[fault](pair)
        pair.wait(15)
        pair.mend()
        pair.wait(15)
        assert (pair.leftovers(), pair.clock.pending) == ([], 0), (caller, moment)
    both = {f"{side}{n}" for side in "UN" for n in (2, 3, 4, 6, 7, 9, 10, 19, 25)} - {"U6"}
    assert seen >= both | {"U1", "U8", "U11", "N12"}


ELEMENTS = [SPEECH, SENDING_COMPLETE, FACILITY, cause(30, network=False), b"\x70\x02\x811", b"\x96"]
ELEMENTS += [b"\x79\x01\x80", b"\x79\x01\x87", channel(1), channel(2, False), channel(1, basic_rate=True)]
ELEMENTS += [state(n) for n in (State.NULL, State.ACTIVE, State.RELEASE_REQUEST)]


def noise(rng, size):
    elements = rng.sample(ELEMENTS, rng.randrange(5)) + [rng.randbytes(rng.randrange(1, 5))] * rng.randrange(
        2
    )
    kind = rng.choice([*MessageType, MessageType.SETUP, 0x33])
    return bytes(Message(kind, rng.randrange(4), rng.random() < 0.5, elements, size))


def act(rng, end, watched, bearers):
    def watch(call):
        if not call.has_ended:
            watched.append(heard(call))

    end.dss1.on_call = watch
    choice = rng.random()
    if choice < 0.25:
        watch(end.dss1.dial("2", overlap=rng.random() < 0.5))
    elif choice < 0.27:
        end.dss1.restart(rng.choice([None, 1]))
    elif choice < 0.29:
        end.dss1.clear_channel(1, 41)
    elif choice < 0.5 and bearers.waiting:
        bearers.waiting.pop(0)(rng.choice([None, (1, 1), (1, 2), (1, 3)]))
    elif end.dss1.calls:
        call = rng.choice(end.dss1.calls)
        action = rng.choice(
            [call.proceed, call.alert, call.answer, call.hang_up, lambda: call.send_digits("1")]
        )
        if rng.random() < 0.3:
            rng.choice(end.dss1.calls).listeners.append(lambda *_: action())
        else:
            action()


@pytest.mark.parametrize("seed", range(60))
def test_random_calls_and_faults_leave_both_ends_agreed(seed):
    rng, bearers, watched = random.Random(seed), Bearers(), []
    pair = Pair(bearers if seed % 3 else None, basic_rate=seed % 2 == 0)
    for _ in range(600):
        choice = rng.random()
        if choice < 0.45:
            act(rng, rng.choice(pair.ends), watched, bearers)
        elif choice < 0.92:
            pair.step()
        elif choice < 0.95:
            pair.clock.advance(rng.choice([0.1, 0.1, 5, 40]))
        elif choice < 0.96:
            rng.choice(list(FAULTS.values()))(pair)
        elif not pair.line:
            pair.mend()
    pair.mend()
    pair.wait(600)
    assert len(pair.user.dss1.calls) == len(pair.network.dss1.calls)
    for call in pair.user.dss1.calls:
        call.hang_up()
    pair.wait(1)
    assert (pair.leftovers(), bearers.held, pair.clock.pending) == ([], set(), 0)
    assert {events.count("ended") for events in watched} == {1}


@pytest.mark.parametrize("seed", range(60))
def test_a_peer_that_talks_nonsense_and_falls_silent(seed):
    rng, bearers, watched = random.Random(seed), Bearers(), []
    side = Side.NETWORK if seed % 3 else Side.USER
    end = End(side, basic_rate=seed % 2 == 0, bearers=bearers if seed % 3 == 1 else None)
    for _ in range(800):
        choice, tei = rng.random(), rng.choice([0, 64, 65])
        if choice < 0.2:
            act(rng, end, watched, bearers)
        elif choice < 0.9:
            end.dss1.receive(tei, noise(rng, end.size) if choice < 0.87 else rng.randbytes(rng.randrange(9)))
        elif choice < 0.95:
            rng.choice([end.dss1.link_up, end.dss1.link_up, end.dss1.link_down])(tei)
        else:
            end.clock.advance(rng.choice([0.1, 3]))
    end.clock.advance(600)
    for call in end.dss1.calls:
        assert call.is_connected
        call.hang_up()
    end.clock.advance(10_000)
    assert (end.dss1.leftovers(), bearers.held, end.clock.pending) == ([], set(), 0)
    assert {events.count("ended") for events in watched} == {1}
