"""What the operator allows, and the limits of each request."""

import ipaddress
from dataclasses import dataclass, field

LOCAL_MAX_BODY = 128_000_000
"""The default of `sparqlink serve` where only this machine can reach it: room for a table of a million rows."""


@dataclass(frozen=True)
class Settings:
    host: str = "127.0.0.1"
    port: int = 7878
    read_only: bool = False
    temporary: bool = False
    """Whether the store ends with the server."""
    token: str | None = field(default=None, repr=False)
    allowed_hosts: frozenset[str] = frozenset()
    """Further names by which clients reach the server, such as a proxy's."""
    allowed_origins: frozenset[str] = frozenset()
    """Sites whose pages may call the server, or "*"."""
    fetch_hosts: frozenset[str] = frozenset()
    """Each as host or host:port. SERVICE and LOAD may call these alone."""
    reconciled_graphs: tuple[str, ...] = ()
    """Those that /reconcile reads, with "" for the default graph."""
    timeout: float = 60.0
    max_body: int = 32_000_000
    max_requests: int = 16
    max_memory: int = 2_000_000_000
    max_pairs: int = 2_000_000
    max_results: int = 5_000_000

    @property
    def exposed(self) -> bool:
        """Whether other machines may reach the server, directly or through a proxy."""
        return bool(self.allowed_hosts) or not is_loopback(self.host)


def is_loopback(host: str) -> bool:
    address = ip_address(host)
    return address.is_loopback if address else host == "localhost" or host.endswith(".localhost")


def ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return None
