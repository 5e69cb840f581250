"""What the suites leave out, for the report to show."""

NOT_COVERED: dict[str, str] = {
    "RFC 4233 1.3.4": "IUA-05, server and client roles: a run sees only the role in the gateway file",
    "RFC 4233 1.5.4": "IUA-32, telling management of a lost ASP: it happens inside the gateway",
    "RFC 4233 1.5.5": "IUA-33, congestion: no message shows it, and to stop reading is optional",
    "RFC 4233 4.2.2": "IUA-40, passing Errors to management: it happens inside the equipment",
    "RFC 3807 4.4": "V5UA-12, Stop Reporting from the MGC: only its operator can deactivate an interface",
    "Q.921 5.3": "a terminal's side of TEI management, and an MGC's for V5 ports: only a gateway's is judged",
    "G.964 9": "an AN's relay of ISDN ports' frames: it needs a frame-level tester on the port itself",
    "G.703, G.823": "pulse shape, impedance, jitter and wander: they need an E1 analyser",
}
"""Clause, and why no case checks that part of it."""
