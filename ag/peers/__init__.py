"""The emulated access network, PBX and MGC. They do signalling only."""

from ag.peers.an import AccessNetwork
from ag.peers.calls import Call, CallEvent, CallState, Cause
from ag.peers.load import Load, LoadResult, port_dialler
from ag.peers.mgc import Mgc
from ag.peers.pbx import Pbx
from ag.peers.rules import AnswerRule
from ag.peers.wiring import run_an, run_mgc, run_pbx, until

__all__ = [
    "AccessNetwork",
    "AnswerRule",
    "Call",
    "CallEvent",
    "CallState",
    "Cause",
    "Load",
    "LoadResult",
    "Mgc",
    "Pbx",
    "port_dialler",
    "run_an",
    "run_mgc",
    "run_pbx",
    "until",
]
