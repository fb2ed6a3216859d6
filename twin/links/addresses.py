"""Where each tag lives on the wire."""

from collections import Counter
from collections.abc import Sequence

from twin.core.errors import InputError
from twin.core.signals import Layout
from twin.links.config import LinkConfig


def check_link(config: LinkConfig, layouts: Sequence[Layout]) -> None:
    """Raise InputError, with a place within the link's table, unless every tag has an address of its own."""
    for name, count in Counter(tag.name for layout in layouts for tag in layout.tags).items():
        if count > 1:
            raise InputError(f"two tags at {config.url} are named {name}")
