"""A link's server as the scan cycle sees it: with the plant file's habits, and its plain channels."""

from collections.abc import Callable
from functools import cache
from typing import Protocol, runtime_checkable

from plc_emulators.habits import Habitual, has_habits
from plc_emulators.plain import PlainServer
from plc_emulators.plain.host import Host, hosts
from plc_emulators.servers import SeesReaders, Server, server_at
from twin.links.protocols import address_map
from twin.runtime.controller import Controller
from twin.runtime.plant import Run


@runtime_checkable
class TakesHosts(Protocol):
    """A server that keeps the site's own channels itself, and asks for a host where some are lacking."""

    def take_hosts(self, host: Callable[[str], Host]) -> None: ...


def servers_of(run: Run) -> dict[str, Server]:
    @cache
    def host_maker() -> Callable[[str], Host]:
        return hosts(Controller(run))

    servers: dict[str, Server] = {}
    for link, layouts in run.plant.layouts_by_link().items():
        addresses = address_map(run.plant.links[link], layouts)
        server = bare = server_at(addresses)
        if isinstance(bare, TakesHosts):
            bare.take_hosts(lambda cell: host_maker()(cell))
        if has_habits(addresses):
            server = Habitual(addresses, server)
        if addresses.plain:
            visited = bare.was_read if isinstance(bare, SeesReaders) else None
            server = PlainServer(addresses, server, host_maker(), visited)
        servers[link] = server
    return servers
