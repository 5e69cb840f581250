"""Wrong lines, each caught by the case for its clause."""

import pytest

from e1line import Alarm, g706
from e1line.bitline import BitLine
from e1line.channels import RawChannel
from e1line.g704 import Framer
from e1line.hdlc import Encoder
from tests.bench.mutation import verdict


def before(patch, owner, name, change):
    original = getattr(owner, name)
    patch.setattr(owner, name, lambda self, *given: original(self, *(change(self, *given) or given)))


def no_rai(patch):
    before(patch, Framer, "build", lambda self, *_: setattr(self, "remote_alarm", False))


def ais_taken_for_lof(patch):
    before(patch, BitLine, "_report", lambda _, alarm: (Alarm.LOF,) if alarm is Alarm.AIS else None)


def no_e_bits(patch):
    patch.setattr(g706.Receiver, "take_e_bits", lambda _, count: [(1, 1)] * count)


def keeps_false_alignment(patch):
    patch.setattr(g706, "_FALSE_ALIGNMENT", 1001)


def sa7_never_sent(patch):
    before(patch, Framer, "build", lambda self, *_: setattr(self, "sa7", 1))


def long_frames_cut_short(patch):
    before(patch, Encoder, "put", lambda _, frame: (frame[:256],))


def zero_code_suppression(patch):
    before(patch, RawChannel, "send", lambda _, data: (data.replace(b"\0", b"\2"),))


@pytest.mark.parametrize(
    ("mutate", "case"),
    [
        (no_rai, "test_layer1.py::test_defect_is_answered_with_rai[ais]"),
        (ais_taken_for_lof, "test_layer1.py::test_alarm_is_told_from_the_others[AIS]"),
        (no_e_bits, "test_layer1.py::test_errored_blocks_come_back_as_e_bits"),
        (keeps_false_alignment, "test_layer1.py::test_alignment_is_given_up_when_every_crc4_fails"),
        (sa7_never_sent, "test_layer1.py::test_sa7_is_carried[far-near]"),
        (long_frames_cut_short, "test_layer1.py::test_hdlc_is_transparent[31]"),
        (zero_code_suppression, "test_layer1_errors.py::test_bearers_are_free_of_errors"),
    ],
)
def test_wrong_line_is_caught(monkeypatch, mutate, case):
    assert verdict(case) == "passed"
    mutate(monkeypatch)
    assert verdict(case) == "failed"
