"""Plans the fewest requests that read some values, without parting bytes that belong together. No I/O."""

from collections.abc import Iterable, Sequence

from twin.links.s7.frames import MOST_ITEMS, REPLY_HEADER_BYTES
from twin.links.s7.notation import Location

_REQUEST_HEADER, _REQUEST_ITEM, _REPLY_ITEM = 12, 12, 4
_BRIDGED_BYTES = 16  # reading a short gap costs less than a further item


class Reading:
    """``wanted`` holds groups, such as the tags of a message. Neighbours in a group stay in one item.

    A group is ``whole`` if it comes in a single item, which the CPU copies at once.
    """

    def __init__(self, wanted: Sequence[Sequence[Location]], message_bytes: int) -> None:
        self._longest = (message_bytes - REPLY_HEADER_BYTES - _REPLY_ITEM) // 2 * 2
        runs = [_merged(group, self._longest) for group in wanted]
        spans = _merged((run for group in runs for run in group), self._longest)
        parted = [span for span in spans if span.width > self._longest]
        self.whole = [len(own) == 1 and not any(_holds(span, own[0]) for span in parted) for own in runs]
        self.requests = _packed((part for span in spans for part in self._parts(span)), message_bytes)

        starts: dict[Location, int] = {}
        ordered, position = iter(spans), 0
        span = next(ordered, None)
        for run in sorted({run for group in runs for run in group}):
            while span is not None and not _holds(span, run):
                position, span = position + span.width, next(ordered, None)
            assert span is not None
            starts[run] = position + run.offset - span.offset
        self._cuts = [
            [_cut(each, own, starts) for each in group] for group, own in zip(wanted, runs, strict=True)
        ]

    def values(self, data: bytes) -> list[list[bytes]]:
        """The bytes of each value of each group, given the data of all ``requests`` in order."""
        return [[data[cut] for cut in cuts] for cuts in self._cuts]

    def _parts(self, span: Location) -> list[Location]:
        """Only a long text on a small CPU needs more than one."""
        return [
            span._replace(offset=span.offset + start, width=min(self._longest, span.width - start))
            for start in range(0, span.width, self._longest)
        ]


def _merged(locations: Iterable[Location], longest: int) -> list[Location]:
    spans: list[Location] = []
    for area, db, offset, width in sorted(each[:4] for each in locations):
        if spans and (last := spans[-1])[:2] == (area, db):
            joined = max(last.width, offset + width - last.offset)
            if offset <= last.offset + last.width + _BRIDGED_BYTES and joined <= max(longest, last.width):
                spans[-1] = Location(area, db, last.offset, joined)
                continue
        spans.append(Location(area, db, offset, width))
    return spans


def _packed(spans: Iterable[Location], message_bytes: int) -> list[list[Location]]:
    most = min(MOST_ITEMS, (message_bytes - _REQUEST_HEADER) // _REQUEST_ITEM)
    requests: list[list[Location]] = []
    room = 0
    for span in spans:
        needed = _REPLY_ITEM + span.width + span.width % 2
        if needed > room or len(requests[-1]) == most:
            requests.append([])
            room = message_bytes - REPLY_HEADER_BYTES
        requests[-1].append(span)
        room -= needed
    return requests


def _holds(outer: Location, inner: Location) -> bool:
    return outer[:2] == inner[:2] and 0 <= inner.offset - outer.offset <= outer.width - inner.width


def _cut(value: Location, runs: list[Location], starts: dict[Location, int]) -> slice:
    run = next(each for each in runs if _holds(each, value))
    start = starts[run] + value.offset - run.offset
    return slice(start, start + value.width)
