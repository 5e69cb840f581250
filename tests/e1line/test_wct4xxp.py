"""Framer access against a model of the card's local bus, in which the kernel driver's interrupt cuts in."""

import errno
import itertools
import os
import struct

import pytest

from e1line import LineError
from e1line.dahdi import wct4xxp
from e1line.dahdi.wct4xxp import MAX_READS, MAX_WRITES, Framer, IoctlBus, check_driver

VERSION, LADDR, LDATA = 6, 10, 11
SELECT, LOW_CHIP, READ, WRITE = 1 << 10, 1 << 14, 1 << 15, 1 << 16
IMR3, FMR0, FMR1, XSW, FRS0, RSW, ISR0 = 0x17, 0x1C, 0x1D, 0x20, 0x4C, 0x4E, 0x68
SA7, RAI = 0x02, 0x20


class Card:
    """The span under test is `unit`. `cuts` says what the driver does ahead of which of our steps.

    A register takes the data latch when the write strobe ends. If one write to LADDR both ends the strobe
    and moves the address, the old address counts or, with `skew`, the new one.
    """

    def __init__(self, unit=1, xsw=0x9F, alarm=False, frs0=0, skew=False):
        self.unit, self.alarm, self.skew = unit, alarm, skew
        self.version = 0xC01A016D
        self.registers = {(u, r): v for u in range(8) for r, v in ((XSW, 0x9F), (RSW, 0x5F), (FMR1, 0x44))}
        self.registers |= {(unit, XSW): xsw, (unit, FRS0): frs0}
        self.driver_rai = xsw & RAI
        self.laddr = self.latch = self.steps = 0
        self.cuts = []
        self.in_driver = False
        self.written, self.strobed = [], set()  # by our strobes

    @property
    def xsw(self):
        return self.registers[self.unit, XSW]

    def read(self, register):
        self._step()
        assert register in (VERSION, LDATA)
        return self.version if register == VERSION else 0xABCD00 | self._data()

    def write(self, register, value):
        self._step()
        if register == LDATA:
            self.latch = value & 0xFF
        else:
            assert register == LADDR
            self._address(value, ours=True)

    def in_alarm(self):
        self._step()
        return self.alarm

    def _step(self):
        for step, interrupt in self.cuts:
            if step == self.steps:
                interrupt(self)
        self.steps += 1

    @staticmethod
    def _decode(laddr):
        return (laddr >> 8 & 3) + (0 if laddr & LOW_CHIP else 4), laddr & 0xFF

    def _data(self):
        reading = self.laddr & SELECT and self.laddr & READ
        return self.registers.get(self._decode(self.laddr), 0) if reading else self.latch

    def _address(self, value, ours=False):
        if self.laddr & SELECT and self.laddr & WRITE:
            target = self._decode(value if self.skew else self.laddr)
            self.registers[target] = self.latch
            if not self.in_driver:
                self.written.append((target, self.latch))
        if ours and value & SELECT:
            self.strobed.add(self._decode(value))
        self.laddr, self.in_driver = value, not ours

    def driver_in(self, register):
        address = (self.unit & 3) << 8 | (LOW_CHIP if self.unit < 4 else 0) | register
        self._address(address)
        self._address(address | SELECT | READ)
        value = self._data()
        self._address(address)
        return value

    def driver_out(self, register, value):
        address = (self.unit & 3) << 8 | (LOW_CHIP if self.unit < 4 else 0) | register
        self._address(address)
        self.latch = value
        self._address(address | SELECT | WRITE)
        self._address(address)


def polls(card):
    card.driver_in(ISR0)


def sends_hdlc(card):
    card.driver_out(0x00, 0x60)  # as XSW: every Sa bit 0, remote alarm, and timeslot 0 transparent


def asks_echo_canceller(card):
    card.latch = 0x42  # the one access that loads the data before the address
    card._address(WRITE | 1 << 13)
    card._address(0)


def toggles_alarm(card):
    card.alarm = not card.alarm
    card.driver_rai = RAI if card.alarm else 0
    card.driver_out(XSW, card.driver_in(XSW) & ~RAI | card.driver_rai)
    if not card.alarm:
        card.driver_out(IMR3, 0xFC)


def loses_multiframe(card):
    card.registers[card.unit, FRS0], card.driver_rai = 0x06, RAI
    card.driver_out(XSW, 0xBF)
    card.driver_out(FMR0, 0xF0)


def finds_multiframe(card):
    card.registers[card.unit, FRS0], card.driver_rai = 0, 0
    card.driver_out(XSW, 0x9F)


def interleavings(action, interrupts, **state):
    """Run `action` with `interrupts`, in order, ahead of every choice of its steps, retries included."""

    def explore(cuts, left):
        card = Card(**state)
        framer = Framer(card, card.unit + 1)
        card.steps, card.cuts = 0, cuts
        result = action(framer)
        if left:
            for step in range(cuts[-1][0] if cuts else 0, card.steps):
                yield from explore([*cuts, (step, left[0])], left[1:])
        else:
            card.cuts = []
            yield card, framer, result

    return explore([], interrupts)


def once_and_twice(*interrupts):
    return [*itertools.product(interrupts), *itertools.product(interrupts, repeat=2)]


def names(value):
    return "-".join(each.__name__ for each in value) if isinstance(value, tuple) else None


def send_0(framer):
    framer.set_sa7(0)


@pytest.mark.parametrize("alarm", [False, True])
@pytest.mark.parametrize(
    "interrupts", once_and_twice(polls, sends_hdlc, asks_echo_canceller, toggles_alarm), ids=names
)
def test_sa7_is_set_and_the_rest_of_xsw_is_as_the_driver_wants(interrupts, alarm):
    runs = 0
    for card, _, _ in interleavings(send_0, interrupts, alarm=alarm, xsw=0x9F | RAI * alarm, frs0=2):
        runs += 1
        assert card.xsw == 0x9D | card.driver_rai
        assert {target for target, _ in card.written} == {(1, XSW)}
        assert card.strobed == {(1, FMR1), (1, XSW), (1, FRS0)}
        assert not card.laddr & SELECT
    assert runs > 40


@pytest.mark.parametrize(
    ("interrupts", "xsw", "frs0"),
    [
        ((loses_multiframe,), 0x9F, 0x06),
        ((finds_multiframe,), 0xBF, 0),
        ((loses_multiframe, finds_multiframe), 0x9F, 0),
        ((finds_multiframe, loses_multiframe), 0xBF, 0x06),
        ((sends_hdlc, loses_multiframe), 0x9F, 0),
        ((finds_multiframe, sends_hdlc), 0xBF, 0x06),
    ],
    ids=names,
)
def test_sa7_is_restored_after_the_driver_rewrites_xsw(interrupts, xsw, frs0):
    for card, framer, _ in interleavings(send_0, interrupts, xsw=xsw, frs0=frs0):
        framer.restore()
        assert card.xsw == 0x9D | card.driver_rai


@pytest.mark.parametrize("sa7", [0, 1])
@pytest.mark.parametrize("interrupts", once_and_twice(polls, sends_hdlc, asks_echo_canceller), ids=names)
def test_received_sa7_is_never_a_spoiled_read(interrupts, sa7):
    def receive(framer):
        framer._bus.registers[1, RSW] = 0x5D | SA7 * sa7
        return framer.received_sa7()

    assert {(got, len(card.written)) for card, _, got in interleavings(receive, interrupts)} == {(sa7, 0)}


def test_known_harm_xsw_can_hold_a_stray_value_until_it_is_read_back():
    values = {value for card, _, _ in interleavings(send_0, [sends_hdlc]) for _, value in card.written}
    assert values == {0x9D, 0x60}


def test_known_harm_if_the_address_outruns_the_strobe_another_register_is_written():
    harmed = [
        card.registers[1, ISR0]
        for card, _, _ in interleavings(send_0, [polls], skew=True)
        if (1, ISR0) in card.registers
    ]
    assert harmed == [0x9D]  # at one step only: between our strobe and its end


@pytest.mark.parametrize("unit", range(8))
def test_each_span_has_its_own_registers(unit):
    card = Card(unit, xsw=0x8B)
    framer = Framer(card, unit + 1)
    for value in (0, 0, 1):
        framer.set_sa7(value)
        framer.restore()
    assert card.written == [((unit, XSW), 0x89), ((unit, XSW), 0x8B)]


def test_a_remote_alarm_is_kept_while_the_multiframe_is_sought():
    card = Card(xsw=0xBF, frs0=0x02)
    Framer(card, 2).set_sa7(0)
    assert card.written == [((1, XSW), 0xBD)]


def test_restore_is_cheap():
    card = Card()
    framer = Framer(card, 2)
    framer.set_sa7(0)
    card.steps = 0
    framer.restore()
    assert card.steps == 13


def test_writes_are_bounded_and_a_failed_one_is_mended_later():
    class Noisy(Card):
        def write(self, register, value):
            super().write(register, 0x60 if noisy and register == LDATA else value)

    noisy, card = True, Noisy()
    framer = Framer(card, 2)
    with pytest.raises(LineError, match=r"reads 0x60.*dahdi_cfg"):
        framer.set_sa7(0)
    assert len(card.written) == MAX_WRITES
    noisy = False
    framer.restore()
    assert card.xsw == 0x9F


def test_reads_are_bounded():
    def flips(card):
        card.registers[1, RSW] ^= SA7

    card = Card()
    framer = Framer(card, 2)
    card.steps, card.cuts = 0, [(step, flips) for step in range(0, 1000, 4)]
    with pytest.raises(LineError, match="did not agree"):
        framer.received_sa7()
    assert card.steps == 4 * MAX_READS


def test_what_cannot_work_is_refused():
    check_driver("wct4xxp")
    for driver, text in (("wcte43x", "belongs to 'wcte43x'; remove"), (None, "no card driver")):
        with pytest.raises(LineError, match=text):
            check_driver(driver)
    card = Card()
    for span in (0, 9):
        with pytest.raises(LineError, match="has no span"):
            Framer(card, span)
    with pytest.raises(LineError, match="0 or 1"):
        Framer(card, 2).set_sa7(2)
    card.registers[1, FMR1] = 0x9C
    with pytest.raises(LineError, match="not in E1 mode"):
        Framer(card, 2)
    card.version = 0xFFFFFFFF
    with pytest.raises(LineError, match="no known generation"):
        Framer(card, 2)
    assert not card.written


def test_the_ioctls_are_those_of_the_drivers_header(monkeypatch):
    calls = []

    def ioctl(fd, request, argument):
        calls.append((fd, request, *struct.unpack("II", argument)))
        return struct.pack("II", 0, 0x55)

    monkeypatch.setattr(wct4xxp.fcntl, "ioctl", ioctl)
    IoctlBus(7).write(LADDR, 0x14420)
    assert IoctlBus(7).read(LDATA) == 0x55
    assert calls == [(7, 0x4008DA3E, LADDR, 0x14420), (7, 0x4008DA3D, LDATA, 0)]


@pytest.mark.parametrize(("alarms", "expected"), [(0, False), (0x06, False), (1, True), (8, True)])
def test_a_received_remote_alarm_or_a_loopback_is_not_answered(monkeypatch, alarms, expected):
    def ioctl(fd, request, info):
        assert (request, info.spanno) == (0xC13ADA0A, 0)
        info.alarms = alarms

    monkeypatch.setattr(wct4xxp.fcntl, "ioctl", ioctl)
    assert IoctlBus(7).in_alarm() is expected


@pytest.mark.parametrize(("code", "remedy"), [(errno.ENOTTY, "upgrade DAHDI"), (errno.ENODEV, "still there")])
def test_a_failed_ioctl_has_a_remedy(monkeypatch, code, remedy):
    def ioctl(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(wct4xxp.fcntl, "ioctl", ioctl)
    for call in (IoctlBus(7).in_alarm, lambda: IoctlBus(7).read(VERSION)):
        with pytest.raises(LineError, match=remedy):
            call()
