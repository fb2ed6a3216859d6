"""Where the web server listens, and who may use it."""

import errno
import ipaddress
import logging
import socket
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from twin.core.errors import InputError
from twin.dashboard.access import FILE_VARIABLE, TOKEN_VARIABLE, Tokens

log = logging.getLogger(__name__)

DEFAULT_PORT = 8765

_LOOPBACK = "127.0.0.1"


@dataclass(frozen=True, slots=True)
class Address:
    """A ``port`` of None is the default one, or any if that is busy."""

    host: str = _LOOPBACK
    port: int | None = None
    tokens: Tokens = field(default_factory=Tokens)


def read_address(listen: str | None) -> Address:
    """``listen`` is ``PORT`` or ``HOST:PORT``."""
    tokens = Tokens.from_environment()
    if listen is None:
        return Address(tokens=tokens)
    try:
        parts = urlsplit(f"//{_LOOPBACK}:{listen}" if listen.isdecimal() else f"//{listen}")
        host, port = parts.hostname, parts.port
        if not host or port is None or parts.path or "@" in listen:
            raise ValueError
    except ValueError:
        raise InputError(f"{listen!r} is neither a port nor HOST:PORT", "--listen") from None
    if not is_loopback(host) and not tokens.required:
        cause = f"other machines can reach {host}, so set {TOKEN_VARIABLE} to a secret that they must send"
        raise InputError(f"{cause}, or name a file of tokens in {FILE_VARIABLE}", "--listen")
    return Address(_LOOPBACK if host == "localhost" else host, port, tokens)


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def bind(address: Address) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    port = DEFAULT_PORT if address.port is None else address.port
    try:
        return socket.create_server((address.host, port), family=family)
    except (OSError, TypeError, UnicodeError) as error:
        if address.port is not None:
            busy = isinstance(error, OSError) and error.errno == errno.EADDRINUSE
            cause = "it is in use" if busy else "it is not an address of this machine, or needs privileges"
            raise InputError(f"cannot listen on {address.host}:{port}: {cause}", "--listen") from None
    log.warning("port %d is in use, so another is taken; choose one with --listen", port)
    return socket.create_server((address.host, 0), family=family)


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        host = socket.gethostname()
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
