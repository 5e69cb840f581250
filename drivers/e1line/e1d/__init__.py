"""The `e1d` driver: lines of the osmo-e1d daemon, such as those of an icE1usb."""

from e1line.e1d.line import E1dLine
from e1line.e1d.listing import E1dLineInfo, list_lines

__all__ = ["E1dLine", "E1dLineInfo", "list_lines"]
