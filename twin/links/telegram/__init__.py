"""Fixed-width telegrams on a TCP socket, in the site's own layout. docs/telegrams.md is the manual.

From the wire inwards: ``line`` is the socket, ``framing`` cuts the stream, ``format`` reads each piece,
``dialogue`` numbers and acknowledges, ``messages`` turns fields into reports and commands, and ``relay``
shows those to the core as the handshake. ``station`` joins them, without I/O, for either end.
"""

from twin.links.protocols import LinkProtocol
from twin.links.telegram.addresses import TelegramMap
from twin.links.telegram.config import TelegramConfig

PROTOCOL = LinkProtocol(
    TelegramConfig,
    TelegramMap,
    reader="link:no_reader",
    driver="link:TelegramLink",
    log="log:read_log",
    remembers=True,
)
