import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ag.isdn import DecodeError, Message, describe
from ag.isdn.elements import Selection, read_selection, split

HEADS = st.sampled_from(
    [b"", b"\x08\x00", b"\x08\x01\x81", b"\x08\x02\x00\x01\x05", b"\x08\x02\x00\x01\x05\x70"]
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(HEADS, st.binary(max_size=40))
def test_any_octets_are_described_and_survive_or_are_refused(head, rest):
    octets = head + rest
    line = describe(octets)
    assert line.isascii()
    assert line.isprintable()
    if line.startswith("not Q.931"):
        with pytest.raises(DecodeError):
            Message.from_bytes(octets)
    else:
        assert bytes(Message.from_bytes(octets)) == octets


@pytest.mark.parametrize(
    ("octets", "line"),
    [
        ("08010105 04038090a3 180181 70058132303031", "SETUP cr 1 to 2001 B1"),
        ("0802800545 0803028091", "DISCONNECT cr 5 cause 17"),
        ("0802000046 790187", "RESTART cr global all channels"),
        ("080062 1c0191", "FACILITY cr dummy +facility"),
        ("0801017b 7003811b5b", r"INFORMATION cr 1 to \x1b["),
        ("0801017b 70058131", "INFORMATION cr 1 (cut short)"),
        ("08010133 96 70028131", "message type 0x33 cr 1 +0x96"),
    ],
)
def test_describe(octets, line):
    assert describe(bytes.fromhex(octets)) == line


@pytest.mark.parametrize(
    "parts", [["9e08028090", "a1", "700181"], ["1c0191", "96080100a19d010100"], ["9e9d0100", "9e"], ["70"]]
)
def test_a_shift_stays_with_what_it_governs(parts):
    assert [each.hex() for each in split(bytes.fromhex("".join(parts)))] == parts


@pytest.mark.parametrize(
    ("contents", "selection"),
    [
        ("a98391", Selection((17,), True)),
        ("e1818305", Selection((5,), False)),  # with an interface identifier
        ("a9830182", Selection((1, 2), True)),
        ("a3", Selection()),
        ("8a", Selection((2,), True)),
        ("a983", None),
        ("a98681", None),  # H0
        ("ac", None),  # the D channel
    ],
)
def test_channel_identification(contents, selection):
    assert read_selection(bytes.fromhex(contents)) == selection
