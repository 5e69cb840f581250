"""e1ag: an E1 access gateway that backhauls ISDN and V5 signalling over IUA and V5UA."""

__version__ = "0.1.0"
