"""The `dahdi` driver: E1 cards through the DAHDI kernel modules."""

from e1line.dahdi.line import DahdiLine
from e1line.dahdi.spans import Cause, DahdiError, Selector, Span, diagnose, list_spans

__all__ = ["Cause", "DahdiError", "DahdiLine", "Selector", "Span", "diagnose", "list_spans"]
