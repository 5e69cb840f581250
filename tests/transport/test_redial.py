"""Back-off, on a fake clock."""

import heapq
import itertools

import pytest

from ag.transport import MemoryListener


class Clock:
    def __init__(self):
        self.now, self.due, self.order = 0.0, [], itertools.count()

    def call_later(self, delay, callback):
        timer = Timer(callback)
        heapq.heappush(self.due, (self.now + delay, next(self.order), timer))
        return timer

    def call_soon(self, callback):
        self.call_later(0, callback)

    def run(self, seconds):
        end = self.now + seconds
        while self.due and self.due[0][0] <= end:
            self.now, _, timer = heapq.heappop(self.due)
            timer.callback()
        self.now = end


class Timer:
    def __init__(self, callback):
        self.callback = callback

    def cancel(self):
        self.callback = lambda: None


def test_a_peer_that_accepts_and_closes_is_tried_ever_more_slowly_and_logged_once(caplog):
    clock, times, kept = Clock(), [], []
    listener = MemoryListener(clock.call_soon)
    listener.start(lambda association: association.close() if clock.now < 20 else kept.append(association))
    client = listener.connector(clock.call_later)
    client.start(lambda _: times.append(clock.now))
    clock.run(60)
    gaps = [later - earlier for earlier, later in itertools.pairwise(times)]
    assert gaps == pytest.approx([0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 5, 5, 5])
    assert len(caplog.records) == 1

    kept[0].close()  # it lasted, so the next try is quick again
    clock.run(1)
    assert times[-1] == pytest.approx(60.1)

    client.close()
    clock.run(60)
    assert len(kept) == 2
