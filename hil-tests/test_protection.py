"""V5.2 protection of C-channels."""

import pytest

from ag.sigtran import LinkStatus, Type, v5_iid

pytestmark = [pytest.mark.clause("G.965 18"), pytest.mark.needs("v5.secondary_link")]


def expect_service(bench, nth=0):
    """A new call needs the PSTN and BCC data links, wherever they now are."""
    phone = bench.phone(nth=nth)
    phone.dial(bench.file.bench.phones.answering)
    reference = bench.expect(rf"^ALLOCATION ref \d+: port {phone.port},").reference
    bench.expect(f"^ALLOCATION COMPLETE ref {reference.number}$")


def wait_until_moved(bench, link_id):
    ours = [
        getattr(bench, name) for role, name in (("an", "an"), ("mgc", "exchange")) if not bench.is_real(role)
    ]
    if not ours:
        bench.sleep(2)  # for the data links to follow
    for side in ours:
        bench.wait(
            lambda side=side: side.ready and side.c_channels[side.plan.main] == (link_id, 16),
            f"Control in service on link {link_id}",
        )


@pytest.mark.needs("emulated.an", "emulated.mgc")
def test_call_survives_loss_of_primary_link(bench):
    """With the primary cut, a call on the secondary link stays, and a new one goes through."""
    bench.primary.need("cut")
    bench.up(pri=False)
    bench.exchange.prefer_link = bench.an.secondary.link_id
    call = bench.connect(bench.an.port(bench.phone().port).dial("9000"))
    with bench.primary.cut():
        link = v5_iid(bench.an.primary.link_id)
        bench.expect(Type.LINK_STATUS_INDICATION, iid=link, link_status=LinkStatus.NON_OPERATIONAL)
        bench.expect("SWITCH-OVER ACK")
        bench.connect(bench.an.port(bench.phone(nth=1).port).dial("9000"))
        assert call.is_connected


def test_loss_of_primary_link_moves_its_c_channels(bench):
    """With the primary cut, the AN acknowledges a switch-over to timeslot 16 of the secondary."""
    bench.primary.need("cut")
    bench.up(pri=False)
    with bench.primary.cut():
        bench.expect(r"^SWITCH-OVER ACK .* ts 16")
        wait_until_moved(bench, bench.settings.v5[0].links[1].link_id)
        expect_service(bench)


@pytest.mark.parametrize("role", ["an", "mgc"])
def test_switch_over_on_request(bench, role):
    """At either end's wish, Control moves to the secondary link, and back."""
    bench.need(f"emulated.{role}")
    bench.up(pri=False)
    side = bench.an if role == "an" else bench.exchange
    for nth, link in enumerate((side.secondary, side.primary)):
        bench.wait(side.switch_over, "Protection free to start a switch-over")
        wait_until_moved(bench, link.link_id)
        expect_service(bench, nth)
