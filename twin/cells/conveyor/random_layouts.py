"""Draws conveyors that can work, for property tests and soaks.

A layout is a main line with things along it: infeeds, docks, stations, and ways that part and meet again.
The line may close into a loop. Its totes come at a part of what it can carry, or as fast as it takes them.
"""

from random import Random
from typing import Any


def random_layout(random: Random, most_parts: int = 8) -> dict[str, Any]:
    """The keys of a conveyor cell, without ``kind`` and ``link``."""
    line = _Line(random)
    looped = random.random() < 0.6
    line.run("join" if looped else "")
    line.scan()
    parts = [line.dock, line.dock, line.dock, line.infeed, line.ways, line.spur, line.station, line.scan]
    for part in (*random.choices(parts, k=random.randint(0, most_parts - 1)), line.dock):
        part()
    if looped:
        line.run()
        turns = [("join", random.uniform(8, 40)), ("reject", random.uniform(2, 6))]
        for to, length in turns[:: random.choice((1, 1, -1))]:
            line.belt(line.at, to, length)
    else:
        line.belt(line.at, "reject", random.uniform(2, 6))
    tote_m = random.choice((0.4, 0.6, 0.8))
    demand = {"totes": random.randint(50, 300)}
    if random.random() < 0.7:
        demand["totes_per_hour"] = random.randint(300, 1200)
    return {
        "tote_m": tote_m,
        "gap_m": random.choice((0.1, 0.3, 0.5)),
        "speed_m_per_s": random.choice((0.6, 1.0, 1.5)),
        "routing": random.choice(("adaptive", "adaptive", "shortest")),
        "admission": True,
        "repicks": random.choice((0, 2)),
        "belts": line.belts,
        "scanners": line.scanners,
        "stations": line.stations,
        "reject": "reject",
        "rules": line.rules(),
        "demand": demand,
    }


class _Line:
    """``at`` is the point that the main line has come to. No belt leads out of it yet."""

    def __init__(self, random: Random) -> None:
        self.belts: list[dict[str, Any]] = []
        self.scanners: list[str] = []
        self.stations: dict[str, dict[str, float]] = {}
        self.at = "in"
        self._random = random
        self._points = 0
        self._docks: list[tuple[str, list[str]]] = []  # each with the stations that lie before it
        self._visitable: list[str] = []

    def belt(self, start: str, end: str, length_m: float | None = None) -> str:
        random = self._random
        belt = {"from": start, "to": end, "length_m": round(length_m or random.uniform(2, 12), 1)}
        if random.random() < 0.2:
            belt["speed_m_per_s"] = random.choice((0.4, 0.8, 1.2, 2.0))
        self.belts.append(belt)
        return end

    def run(self, to: str = "") -> str:
        self.at = self.belt(self.at, to or self._new("p"))
        return self.at

    def scan(self) -> None:
        self.scanners.append(self.run(self._new("scan")))
        self.run()

    def infeed(self) -> None:
        self.belt(self._new("in"), self.run())
        self.scan()

    def dock(self) -> None:
        divert = self.at
        self.run()
        dock = self.belt(divert, self._new("dock"))
        self._docks.append((dock, list(self._visitable)))
        if self._random.random() < 0.4:
            self._make_station(dock)

    def ways(self) -> None:
        divert, merge = self.at, self._new("p")
        for _ in range(self._random.randint(2, 3)):
            way = self.belt(divert, self._new("way"))
            self.belt(way, merge, self._random.uniform(3, 25))
            self.scanners += [way] * (self._random.random() < 0.6)
        self.at = merge
        self.run()

    def spur(self) -> None:
        divert = self.at
        merge, station = self.run(), self.belt(divert, self._new("spur"))
        self.belt(station, merge)
        self._visitable.append(self._make_station(station))
        self.run()

    def station(self) -> None:
        self._visitable.append(self._make_station(self.run(self._new("station"))))
        self.run()

    def rules(self) -> list[dict[str, Any]]:
        random, rules = self._random, []
        by_label = random.random() < 0.3
        for number, (dock, before) in enumerate(self._docks, 1):
            others = [other for other, _ in self._docks[number:] if random.random() < 0.25]
            when = {"label": f"L{number}-*"} if by_label else {"carrier": f"carrier {number}"}
            via = [station for station in before if random.random() < 0.4]
            rules.append({"when": when, "to": [dock, *others], "via": via})
        return rules

    def _make_station(self, point: str) -> str:
        self.stations[point] = {"seconds": round(self._random.uniform(0.5, 8), 1)}
        return point

    def _new(self, stem: str) -> str:
        self._points += 1
        return f"{stem}{self._points}"
