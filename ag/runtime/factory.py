"""From settings to the line that they describe."""

from asyncio import AbstractEventLoop

from ag.settings.lines import DahdiLineSettings, FramesLineSettings, LineSettings, VirtualLineSettings
from e1line import DahdiLine, E1dLine, FramesLine, Line, VirtualLine
from e1line.dahdi import Selector


def make_line(settings: LineSettings, loop: AbstractEventLoop) -> Line:
    if isinstance(settings, VirtualLineSettings):
        return VirtualLine(
            settings.name, loop, listen=settings.listen, connect=settings.connect, crc4=settings.crc4
        )
    if isinstance(settings, FramesLineSettings):
        return FramesLine(settings.name, loop, settings.path)
    if isinstance(settings, DahdiLineSettings):
        return DahdiLine(settings.name, loop, span_selector(settings), sa7=settings.sa7)
    return E1dLine(settings.name, loop, settings.socket, settings.interface, settings.port)


def span_selector(settings: DahdiLineSettings) -> Selector:
    return Selector(settings.span, settings.hardware_id, settings.location, settings.local_span)
