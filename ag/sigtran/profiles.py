"""Wire profiles: the code points on which peers disagree."""

import enum
from dataclasses import dataclass

from ag.sigtran.messages import Type


class Dialect(enum.StrEnum):
    RFC = "rfc"
    RU_2009 = "ru-2009"  # annex 2 of the Russian Ministry of Communications' Order No. 1 of 2009

    @property
    def other(self) -> "Dialect":
        return Dialect.RU_2009 if self is Dialect.RFC else Dialect.RFC


V5PTM_CLASS = {Dialect.RFC: 14, Dialect.RU_2009: 9}

V5_TAGS = {
    Dialect.RFC: {"dlci": 0x81, "link_status": 0x82, "sa7": 0x83, "error_reason": 0x84},
    Dialect.RU_2009: {"dlci": 0x05, "link_status": 0x11, "sa7": 0x12, "error_reason": 0x13},
}

TEI_QUERY = {Dialect.RFC: 8, Dialect.RU_2009: 5}

# The rules give Indication no number; it shares Confirm's, and reads back as Confirm.
TEI_TYPES = {
    Dialect.RFC: {Type.TEI_STATUS_REQUEST: 2, Type.TEI_STATUS_INDICATION: 4, Type.TEI_STATUS_CONFIRM: 3},
    Dialect.RU_2009: {Type.TEI_STATUS_REQUEST: 3, Type.TEI_STATUS_INDICATION: 4, Type.TEI_STATUS_CONFIRM: 4},
}

TEI_ASSIGNED = {Dialect.RFC: 0, Dialect.RU_2009: 1}
"""Unassigned is one more."""

MISPRINTED_MANAGEMENT_BLOCKING = 0x3D


@dataclass(frozen=True, slots=True)
class Profile:
    """A dialect, and the two switches for what the text of `ru-2009` cannot settle."""

    dialect: Dialect = Dialect.RFC
    v5ptm_class: int = 14
    tei_numbering: Dialect = Dialect.RFC

    @classmethod
    def named(
        cls, name: str, *, v5ptm_class: int | None = None, tei_numbering: str | None = None
    ) -> "Profile":
        dialect = Dialect(name)
        return cls(dialect, v5ptm_class or V5PTM_CLASS[dialect], Dialect(tei_numbering or dialect))
