"""V5.1 and V5.2 layer 3. A message is made of `codes`, `addresses` and `elements`."""

from ag.v5.codes import Protocol, Type
from ag.v5.messages import DecodeError, Message
from ag.v5.text import describe

__all__ = ["DecodeError", "Message", "Protocol", "Type", "describe"]
