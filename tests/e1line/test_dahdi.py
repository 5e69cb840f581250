"""What the `dahdi` driver decides without a kernel. The rest is in tests/kernel."""

import dataclasses

import pytest

from ag import config
from e1line import Alarm
from e1line.dahdi import Cause, DahdiError, Selector, Span
from e1line.dahdi.abi import SpanInfo
from e1line.dahdi.spans import alarm_of, check_span

FIRST = Span(
    number=3,
    name="TE2/0/1",
    description="",
    kind="E1",
    basechan=25,
    channels=31,
    local_number=1,
    hardware_id="serial",
    location="PCI Bus 02 Slot 01",
    kernel_driver="wct4xxp",
    alarm=None,
    configured=True,
    crc4=True,
    lineconfig="CCS/HDB3/CRC4",
    sync_source=3,
    is_sync_master=True,
)
SECOND = dataclasses.replace(FIRST, number=4, local_number=2)


@pytest.mark.parametrize(
    ("bits", "alarm"),
    [
        (0, None),
        (0x002, None),  # in loopback
        (0x004, Alarm.RAI),
        (0x005, Alarm.LOF),  # recovering
        (0x008, Alarm.LOS),
        (0x208, Alarm.LOF),
        (0x218, Alarm.AIS),
        (0x718, Alarm.LOS),
    ],
)
def test_the_kernels_alarm_bits(bits, alarm):
    assert alarm_of(bits) is alarm


@pytest.mark.parametrize(
    ("selector", "span"),
    [
        (Selector(4), SECOND),
        (Selector(1), None),
        (Selector(hardware_id="serial"), FIRST),
        (Selector(hardware_id="serial", local_span=3), None),
        (Selector(hardware_id="other"), None),
        (Selector(location="@PCI Bus 02 Slot 01", local_span=2), SECOND),
        (Selector(location="@PCI_Bus_02_Slot_01"), FIRST),
        (Selector(location="@PCI_Bus_02_Slot_02"), None),
    ],
)
def test_selection(selector, span):
    assert selector.find([FIRST, SECOND]) is span


@pytest.mark.parametrize(
    ("driver", "ours", "other"),
    [("wct4xxp", 1, 3), ("wcte43x", 1, 2), ("wcte13xp", 2, 0), ("wcte12xp", 3, 1)],
)
def test_each_kernel_driver_names_its_clock_source_in_its_own_way(driver, ours, other):
    spans = [dataclasses.replace(FIRST, kernel_driver=driver, sync_source=n) for n in (ours, other)]
    assert [span.is_clock_source for span in spans] == [True, False]


@pytest.mark.parametrize("field", ["fecount", "fascount"])
def test_fas_errors_are_found_in_either_field(field):
    status = SpanInfo(crc4count=2, ebitcount=3, **{field: 5})
    assert status.errors() == {"fas_errors": 5, "crc4_errors": 2, "e_bit_errors": 3}


@pytest.mark.parametrize(
    ("change", "cause", "remedy"),
    [
        ({"kind": "T1", "channels": 24}, Cause.NOT_E1, "span-types.conf.*dahdi_span_types set"),
        ({"kind": "FXS", "channels": 4}, Cause.NOT_E1, "e1ag lines"),
        ({"lineconfig": "HDB3"}, Cause.WRONG_SIGNALLING, "span=3,0,0,ccs"),
    ],
)
def test_a_span_that_is_no_ccs_e1_stops_the_start(change, cause, remedy):
    check_span(FIRST)
    with pytest.raises(DahdiError, match=remedy) as caught:
        check_span(dataclasses.replace(FIRST, **change))
    assert caught.value.cause is cause
    assert not cause.passing


@pytest.mark.parametrize(
    ("driver", "first", "same", "other"),
    [
        (
            "dahdi",
            'hardware_id = "x"',
            'hardware_id = "x"\nlocal_span = 1',
            'hardware_id = "x"\nlocal_span = 2',
        ),
        ("dahdi", 'location = "x"', 'location = "@x"', 'location = "y"'),
        ("e1d", "", "port = 0", "port = 1"),
        (
            "e1d",
            "interface = 1",
            'interface = 1\nsocket = "/tmp/osmo-e1d.ctl"',
            'interface = 1\nsocket = "/b"',
        ),
    ],
)
def test_two_lines_cannot_select_one_port(driver, first, same, other):
    def load(second):
        tables = (("a", first), ("b", second))
        lines = "".join(f'[[line]]\nname = "{name}"\ndriver = "{driver}"\n{keys}\n' for name, keys in tables)
        return config.loads(f'{lines}[[isdn]]\nline = "a"\ninterface_id = 1\n[iua]\nlisten = "127.0.0.1:0"')

    assert len(load(other).line) == 2
    with pytest.raises(config.ConfigError, match="one E1 port is one line"):
        load(same)
