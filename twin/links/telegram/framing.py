"""Cuts a stream of bytes into telegrams: at an end mark, by a length field, or by each type's length.

A frame of the right size is never searched, so no text in it can pass for a telegram. Only when the framing
is lost do we look for the next header. What lies before that is handed over once, as a faulty telegram.
"""

from twin.links.telegram.fields import MAX_LETTERS
from twin.links.telegram.format import Format


class Splitter:
    """If ``next`` is called until it gives None, this holds little more than the longest telegram."""

    def __init__(self, format_: Format) -> None:
        self._format, self._end = format_, format_.frame.end
        self._text = ""
        self._skipping = False  # through the rest of a fault that has been handed over

    def __len__(self) -> int:
        return len(self._text)

    def feed(self, data: bytes) -> None:
        self._text += data.decode("latin-1")

    def next(self) -> str | None:
        while self._text:
            before = len(self._text)
            if piece := self._by_end_mark() if self._end else self._by_length():
                return piece
            if len(self._text) == before:
                break
        return None

    def rest(self) -> str:
        """Gives up a telegram whose end has not come."""
        rest = "" if self._skipping else self._text[:MAX_LETTERS]
        self._text, self._skipping = "", False
        return rest

    def _by_end_mark(self) -> str:
        text, longest = self._text, MAX_LETTERS + len(self._end)
        if (stop := text.find(self._end)) < 0:
            return self._skip(len(text) - longest) if len(text) > 2 * longest else ""
        if stop not in self._format.sizes(text[:stop]) or self._skipping:
            # Noise, or a telegram that lost its end, must not cost the next one too.
            at = max(0 if self._skipping else 1, stop - MAX_LETTERS)
            while found := self._format.header_pattern.search(text, at, stop):
                if stop - found.start() in self._format.sizes(found[0]):
                    noise, self._skipping = self._skip(found.start()), False
                    return noise or self._take(stop - found.start())
                at = found.start() + 1
        return self._take(stop)

    def _by_length(self) -> str:
        text, format_ = self._text, self._format
        if len(text) < format_.header_size:
            return ""
        if format_.header_pattern.match(text):
            self._skipping = False
            if sizes := format_.sizes(text):
                return self._take(min(sizes)) if len(text) >= min(sizes) else ""
        found = format_.header_pattern.search(text, 1)
        # The last letters may yet turn out to start a header.
        noise = self._skip(found.start() if found else len(text) - format_.header_size + 1)
        return noise if found or not noise else text[:MAX_LETTERS]

    def _take(self, size: int) -> str:
        piece = "" if self._skipping else self._text[: min(size, MAX_LETTERS + 1)]
        self._text, self._skipping = self._text[size + len(self._end) :], False
        return piece

    def _skip(self, size: int) -> str:
        piece = "" if self._skipping else self._text[: min(size, MAX_LETTERS + 1)]
        self._text, self._skipping = self._text[size:], True
        return piece
