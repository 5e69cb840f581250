"""DSS1 layer 3 (Q.931): messages, and the basic call on both sides. No I/O, no clock."""

from ag.isdn.messages import DecodeError, Message, MessageType, describe

__all__ = ["DecodeError", "Message", "MessageType", "describe"]
