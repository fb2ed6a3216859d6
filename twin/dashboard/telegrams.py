"""The latest telegrams of a live run, raw and decoded."""

from dataclasses import asdict
from itertools import islice

from twin.dashboard.views import Json
from twin.runtime.live.running import Live

_LISTED = 100


def latest_telegrams(live: Live, text: str, routine: bool, faults: bool) -> Json:
    """The newest first, of those that hold every word of ``text``."""
    words = text.lower().split()
    seen = [(name, each) for name, link in live.connections.items() for each in link.record.latest(routine)]
    seen.sort(key=lambda pair: pair[1].wall, reverse=True)
    wanted = (
        {"link": link, "wall": each.wall, "time": each.time, **asdict(telegram)}
        for link, each in seen
        if ((telegram := each.telegram).fault or not faults)
        and all(word in f"{link} {telegram.carries} {telegram.raw}".lower() for word in words)
    )
    return {"telegrams": list(islice(wanted, _LISTED))}
