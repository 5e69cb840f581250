"""Associations that carry SIGTRAN: kernel SCTP, user-space SCTP, TCP, and memory for tests."""

from ag.transport.association import (
    MAX_MESSAGE,
    Address,
    Association,
    Endpoint,
    EndpointSettings,
    SctpTuning,
    Transport,
    TransportError,
    format_address,
)
from ag.transport.choose import best_transport, make_endpoint, probe
from ag.transport.memory import MemoryListener

__all__ = [
    "MAX_MESSAGE",
    "Address",
    "Association",
    "Endpoint",
    "EndpointSettings",
    "MemoryListener",
    "SctpTuning",
    "Transport",
    "TransportError",
    "best_transport",
    "format_address",
    "make_endpoint",
    "probe",
]
