"""What the suites leave out, for the report to show."""

NOT_COVERED: dict[str, str] = {
    "RFC 4233 1.3.4": "IUA-05, server and client roles: a run sees only the role in the gateway file",
    "RFC 4233 1.5.4": "IUA-32, telling management of a lost ASP: it happens inside the gateway",
    "RFC 4233 1.5.5": "IUA-33, congestion: no message shows it, and to stop reading is optional",
    "RFC 4233 4.2.2": "IUA-40, passing Errors to management: it happens inside the equipment",
    "RFC 3807 4.4": "V5UA-12, Stop Reporting from the MGC: only its operator can deactivate an interface",
    "RFC 3807 8.1": "V5UA-20, the payload protocol identifier: the bench's transports do not pass it up",
    "G.703, G.823": "pulse shape, impedance, jitter and wander: they need an E1 analyser",
}
"""Clause, and why no case checks that part of it."""
