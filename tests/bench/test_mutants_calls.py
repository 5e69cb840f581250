"""Wrong peers, each caught by its case of the V5.2 and PRI suite."""

from collections import Counter

import pytest

from ag.isdn.restart import Restarts
from ag.peers import AccessNetwork, Cause, switch
from ag.v5.events import SetSa7
from ag.v5.links import Links
from ag.v5.ports import Ports
from tests.bench.mutation import verdict


def ignores_restart_of_a_channel(patch):
    obey = Restarts._obey
    patch(Restarts, "_obey", lambda self, tei, m: None if m.selection else obey(self, tei, m))


def answers_every_number(patch):
    patch(switch.Switch, "_route", lambda self, call, *_: call.answer())


def loses_the_cause(patch):
    patch(switch, "_pass_on", lambda call, _, other: call.has_ended and other.hang_up(Cause.NORMAL_CLEARING))


def marks_a_link_only_once(patch):
    sa7, marks = AccessNetwork._sa7, Counter()

    def wrong(self, event):
        sa7(self, event)
        marks[event] += 1
        if marks[event] > 1 and isinstance(event, SetSa7):
            self._links[event.link].line.set_sa7(1)

    patch(AccessNetwork, "_sa7", wrong)


def uses_a_blocked_link(patch):
    changed = Links._changed
    patch(Links, "_changed", lambda self, *change: self._core.le or changed(self, *change))


def blocks_a_busy_port_at_once(patch):
    receive = Ports.receive

    def wrong(self, message):
        receive(self, message)
        for port in list(self.draining):
            self.blocking.block(port)

    patch(Ports, "receive", wrong)


@pytest.mark.parametrize(
    ("mutate", "case", "wanted"),
    [
        (ignores_restart_of_a_channel, "pri_calls.py::test_restart_is_acknowledged[channel-pbx]", "failed"),
        (answers_every_number, "pri_calls.py::test_unallocated_number_is_refused", "failed"),
        (loses_the_cause, "pri_calls.py::test_cause_of_a_refusal_reaches_the_caller[busy]", "warning"),
        (marks_a_link_only_once, "v5_interface.py::test_link_is_identified[mgc]", "failed"),
        (uses_a_blocked_link, "v5_interface.py::test_blocked_link_carries_no_bearer[an]", "failed"),
        (blocks_a_busy_port_at_once, "v5_interface.py::test_block_request_waits_for_the_call", "warning"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_wrong_peer_is_caught(monkeypatch, mutate, case, wanted):
    assert verdict(f"test_{case}") == "passed"
    mutate(monkeypatch.setattr)
    assert verdict(f"test_{case}") == wanted
