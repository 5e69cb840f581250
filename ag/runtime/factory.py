"""From settings to the line that they describe."""

from asyncio import AbstractEventLoop

from ag.settings.lines import FramesLineSettings, LineSettings, VirtualLineSettings
from e1line import FramesLine, Line, LineError, VirtualLine


def make_line(settings: LineSettings, loop: AbstractEventLoop) -> Line:
    if isinstance(settings, VirtualLineSettings):
        return VirtualLine(
            settings.name, loop, listen=settings.listen, connect=settings.connect, crc4=settings.crc4
        )
    if isinstance(settings, FramesLineSettings):
        return FramesLine(settings.name, loop, settings.path)
    raise LineError(f"line {settings.name!r}: this version has no {settings.driver} driver; use 'virtual'")
