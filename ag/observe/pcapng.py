"""The numbers that the capture's writer and reader share. docs/capture.md describes the format."""

import struct

APPLICATION = "e1ag capture 1"
"""The section's `shb_userappl`. The number changes only if an older reader would misread the file."""

SECTION, INTERFACE, PACKET = 0x0A0D0D0A, 1, 6
BYTE_ORDER_MAGIC = 0x1A2B3C4D
OPT_COMMENT, IF_NAME, IF_DESCRIPTION, SHB_USERAPPL, EPB_FLAGS = 1, 2, 3, 4, 2
INBOUND, OUTBOUND = 1, 2  # in epb_flags; Wireshark's LAPD reads INBOUND as network to user

LINK_IP, LINK_LAPD, LINK_EXPORTED = 101, 203, 252

# Exported PDU tags: the dissector's name, then the end tag. Naming "v5ef" would crash Wireshark.
AS_V5DL = b"\0\x0c\0\4v5dl\0\0\0\0"
AS_DATA = b"\0\x0c\0\4data\0\0\0\0"

FIRST_V5_EFA = 8176
PORT_COMMENT = "ISDN port "

SCTP_DATA = struct.Struct("!HHI4xxBHIHHI")
"""Ports, verification tag, (checksum, chunk type: zero), flags, length, TSN, stream, SSN, PPID."""
BEGINS, ENDS = 2, 1
MAX_FRAGMENT = 65_484
"""The most user data that one padded DATA chunk in an IPv4 packet holds."""

OPTION = struct.Struct("<HH")
PACKET_HEAD = struct.Struct("<7I")
"""Type, length, interface, time (high, low), captured and original length."""
END_OF_OPTIONS = bytes(4)


def option(code: int, value: bytes) -> bytes:
    return OPTION.pack(code, len(value)) + value + bytes(-len(value) % 4)


def block(kind: int, body: bytes) -> bytes:
    length = (12 + len(body)).to_bytes(4, "little")
    return kind.to_bytes(4, "little") + length + body + length
