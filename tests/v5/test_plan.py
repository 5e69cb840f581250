import pytest

from ag.v5.plan import arrange, layer3_ids


@pytest.mark.parametrize(
    ("links", "logicals", "standbys"),
    [
        ({1: [16]}, ["1/16 pstn isdn"], []),
        ({1: [15, 16, 31]}, ["1/16", "1/15 pstn", "1/31 isdn"], []),
        ({7: [], 2: [16], 1: [16]}, ["2/16 pstn isdn"], [(1, 16)]),
        ({1: [15, 16, 31], 2: [16]}, ["1/16 pstn", "1/15 isdn"], [(2, 16), (1, 31)]),
        ({1: [15, 16], 2: [15, 16]}, ["1/16", "1/15 pstn isdn"], [(2, 16), (2, 15)]),
        (
            {1: [15, 16, 31], 2: [15, 16, 31]},
            ["1/16", "1/15 pstn", "1/31 isdn"],
            [(2, 16), (2, 15), (2, 31)],
        ),
    ],
)
def test_arrangement(links, logicals, standbys):
    found, spare = arrange(links)
    names = [f"{c.home.link}/{c.home.timeslot}{' pstn' * c.pstn}{' isdn' * c.isdn}" for c in found]
    assert (names, spare) == (logicals, standbys)


@pytest.mark.parametrize(("given", "ids"), [([0, 255], [0, 255]), ([257, 258], [1, 2]), ([5, 261], [1, 2])])
def test_layer3_ids(given, ids):
    assert layer3_ids(given) == ids
