import os

import pytest

from tests.kernel.spans import Spans


@pytest.fixture(scope="session", autouse=True)
def _only_in_the_guest():
    if not os.environ.get("E1AG_GUEST"):
        pytest.fail("these tests reconfigure DAHDI and the network: run make test-kernel", pytrace=False)


@pytest.fixture
def spans():
    """Fresh DAHDI loopback spans of 31 timeslots, destroyed after the test. Close every channel by then.

        a, b = spans.pair(dchan=(15, 16, 31))  # two span numbers, wired together; other timeslots are bchan
        a, b = spans.pair(far_dchan=())        # dchan=(16,) on a; all of b is raw
        spans.channel(a, 16)                   # DAHDI's channel number
        spans.remove(a)                        # as if its card had gone; b is in alarm within 3 s
        spans.restore(a)                       # same span and channel numbers, configured again
        spans.restore(a, configure=False)      # ... or left without signalling until spans.configure(a)
        spans.wait_clear(a, b)                 # until neither has an alarm

    The calls block; under traffic, use `await asyncio.to_thread(spans.restore, a)`. The first pair is spans 1
    and 2, with hardware ids `DYN/loc/0:0` and `DYN/loc/0:1`; there are at most 16 pairs. Make them all before
    removing a span. While the last span of several pairs is removed, a one-channel span clocks the rest.
    The far end's alarm is yellow, as a removed span still transmits; red if it was `b` of the only pair.
    """
    with Spans() as made:
        yield made
