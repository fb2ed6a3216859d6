"""Wording for what operators read."""


def counted(number: int, noun: str) -> str:
    """``1 order``, ``2 orders``, ``2,000 batches``."""
    ending = "" if number == 1 else "es" if noun.endswith("ch") else "s"
    return f"{number:,} {noun}{ending}"
