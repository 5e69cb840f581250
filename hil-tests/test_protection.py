"""V5.2 protection of C-channels."""

import pytest

from ag.sigtran import LinkStatus, Type, v5_iid


@pytest.mark.clause("G.965 18")
@pytest.mark.needs("v5.secondary_link", "line.cut")
def test_call_survives_loss_of_primary_link(bench):
    bench.up(pri=False)
    bench.exchange.prefer_link = bench.an.secondary.link_id
    call = bench.connect(bench.an.port(5).dial("9000"))
    with bench.primary.cut():
        link = v5_iid(bench.an.primary.link_id)
        bench.expect(Type.LINK_STATUS_INDICATION, iid=link, link_status=LinkStatus.NON_OPERATIONAL)
        bench.expect("SWITCH-OVER ACK")
        bench.connect(bench.an.port(6).dial("9000"))
        assert call.is_connected
