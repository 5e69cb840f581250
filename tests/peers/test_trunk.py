"""A Trunk and a Pbx at the two sides of a gateway, on the fake clock."""

import pytest

from ag import config
from ag.peers.pbx import Pbx
from ag.peers.rules import AnswerRule
from ag.peers.trunk import Trunk
from tests.gateway.rig import Rig, iua_file


class Bench(Rig):
    def __init__(self, isdn=""):
        text = iua_file(isdn=isdn, ids=(1,))
        super().__init__(text)
        (self.settings,) = config.loads(text).isdn
        self.new_pbx()
        self.new_trunk()

    def new_pbx(self):
        self.box = Pbx(self.settings, self.far["pri1"], self.clock)

    def new_trunk(self):
        asp = self.active()
        self.trunk = trunk = Trunk(
            self.settings, lambda message: asp.association.send(asp.codec.encode(message), 1), self.clock
        )
        asp.association.on_message = lambda octets, _: trunk.receive(asp.codec.decode(octets))
        trunk.on_call = lambda call: AnswerRule().apply(call, self.clock)
        trunk.start()

    def until(self, condition, within=2):
        assert self.clock.run_until(condition, within), self.leftovers()

    def calls(self):
        self.until(lambda: self.box.ready and self.trunk.ready, 6)
        calls = self.box.dial("1001"), self.trunk.dial("2001")
        self.until(lambda: all(call.is_connected for call in calls))
        self.clock.advance(0.1)
        return calls

    def leftovers(self):
        return self.box.leftovers() + self.trunk.leftovers()


@pytest.mark.parametrize(
    "isdn", ["", 'side = "user"', "timeslot = 15\ntei = 3", "multipoint = true\ntei = []"]
)
def test_calls_both_ways(isdn):
    bench = Bench(isdn)
    for call in bench.calls():
        call.hang_up()
    bench.until(lambda: not bench.leftovers(), 7)


def test_no_call_before_the_link_is_up():
    bench = Bench()
    assert (bench.box.dial("1").cause, bench.trunk.dial("1").cause) == (38, 27)


@pytest.mark.parametrize(("seconds", "survives"), [(3, True), (12, False)])
def test_a_cut_and_t309(seconds, survives):
    bench = Bench()
    calls = bench.calls()
    bench.cut("pri1", wait=seconds)
    assert (bench.box.ready, bench.trunk.ready) == (False, False)
    bench.cut("pri1", False, wait=30)
    assert [call.is_connected for call in calls] == [survives] * 2
    assert bool(bench.leftovers()) == survives
    bench.calls()


def test_a_new_mgc_clears_what_the_old_one_left_even_if_the_line_is_down_at_first():
    bench = Bench()
    ours, _ = bench.calls()
    bench.trunk.stop()
    bench.cut("pri1")
    bench.new_trunk()
    bench.cut("pri1", False, wait=2)
    assert (ours.cause, bench.leftovers()) == (41, [])
    bench.calls()


def test_a_pbx_that_restarts_with_no_memory():
    bench = Bench()
    _, theirs = bench.calls()
    bench.box.close()
    bench.new_pbx()
    bench.until(lambda: not bench.leftovers())
    assert theirs.cause == 41
    bench.calls()


def test_the_pbx_waits_for_as_many_digits_as_its_numbers_have():
    bench = Bench('peers = { numbers = "2xxx" }')
    bench.calls()
    call = bench.trunk.dial("2", overlap=True)
    for digit in "001":
        bench.clock.advance(1)
        assert not call.is_connected
        call.send_digits(digit)
    bench.until(lambda: call.is_connected)


def test_a_misspelt_timer_gets_a_suggestion():
    with pytest.raises(config.ConfigError, match="did you mean 't303'"):
        config.loads(iua_file(isdn="peers = { timers = { T303 = 1 } }"))


def test_a_failure_that_only_the_pbx_notices():
    bench = Bench("peers = { timers = { t309 = 1 } }")
    calls = bench.calls()
    bench.box.channel.set_physical(False)
    bench.clock.advance(2)
    assert [call.cause for call in calls] == [27, None]
    bench.box.channel.set_physical(True)
    bench.until(lambda: not bench.leftovers(), 6)
    assert calls[1].cause == 27


def test_the_pbx_gets_ready_with_no_mgc_to_acknowledge_its_restart():
    bench = Bench()
    bench.trunk.close()
    bench.until(lambda: bench.box.ready, 11)
