import asyncio

from ag.transport.association import Endpoint, EndpointSettings, Transport, TransportError
from ag.transport.tcp import TcpEndpoint


def probe(transport: Transport) -> str | None:
    return None if transport == Transport.TCP else "only tcp is built"


def best_transport() -> Transport:
    return Transport.TCP


def make_endpoint(settings: EndpointSettings, loop: asyncio.AbstractEventLoop) -> Endpoint:
    if problem := probe(settings.transport):
        raise TransportError(problem)
    return TcpEndpoint(settings, loop)
