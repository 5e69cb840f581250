"""A first test. Run it with `pytest examples/bench`, and add `--e1ag-bench FILE` for your own bench."""

import pytest


@pytest.mark.needs("v5")
def test_off_hook_gets_a_bearer(bench):
    bench.up(pri=False)
    phone = bench.phone()
    phone.dial("9000")
    bench.expect(f"ESTABLISH port {phone.port}: off hook")
    bench.expect("ALLOCATION COMPLETE")
