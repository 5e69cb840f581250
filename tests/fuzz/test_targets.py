"""The targets, without atheris."""

import random

import pytest

from tests.fuzz.corpus import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_takes_its_seeds_and_their_mutants(name):
    target, rng = TARGETS[name], random.Random(1)
    seeds = list(target.seeds())
    assert seeds
    assert max(map(len, seeds)) <= target.max_len
    for data in (b"", *seeds):
        target.check(data)
    for _ in range(300):
        data = bytearray(rng.choice(seeds))
        at = rng.randrange(len(data))
        data[at : at + rng.randrange(3)] = rng.randbytes(rng.randrange(3))
        target.check(bytes(data))
