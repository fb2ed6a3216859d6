"""A conveyor's own logic. The .st files are the same for every layout; this fills in their tables."""

import re
from collections.abc import Callable, Iterable, Iterator
from string import Template
from textwrap import indent, wrap

from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.image import SLOW_DIVERTER, Image
from twin.cells.conveyor.network import Belt, Network, Point
from twin.core.errors import InputError
from twin.core.tags import Tag
from twin.links.exports.structured_text.cells import Cell
from twin.links.exports.structured_text.source import comment, indented, ms, shipped

MOST_BELTS = 250  # the table of ways grows with the square
_MOST_RECORDS = 10_000
_IO_SECONDS = 0.1
_PARTS = ("types", "belts", "points")
_MEMBERS = {"entry": "entry_eye", "end": "end_eye"}

# Statements that the template uses more than once. Functions would copy all the records on some compilers.
_STEPS = {
    "new_record": """\
WHILE totes[spare].used DO
    spare := (spare MOD $records) + 1;
END_WHILE;
tote := spare;
totes[tote] := blank;
totes[tote].used := TRUE;""",
    "append": """\
totes[tote].behind := 0;
IF belts[lane].totes = 0 THEN
    belts[lane].head := tote;
ELSE
    row := belts[lane].tail;
    totes[row].behind := tote;
END_IF;
belts[lane].tail := tote;
belts[lane].totes := belts[lane].totes + 1;""",
    "take_head": """\
belts[lane].head := totes[tote].behind;
belts[lane].totes := belts[lane].totes - 1;""",
    "confirm": """\
queued := ${prefix}_report_tracking_confirm(tote := totes[tote].number,
    point := DINT_TO_UINT(point), label := totes[tote].label, outcome := outcome, queues := queues);""",
    "scan": """\
label := totes[tote].label;
IF totes[tote].unread THEN
    label := blank.label;
END_IF;
queued := ${prefix}_report_scanner_scan(tote := totes[tote].number,
    point := DINT_TO_UINT(totes[tote].asked_at), label := label, queues := queues);""",
}


class ConveyorLogic:
    """Follows ``structured_text.cells.Logic``."""

    def __init__(self, name: str, config: ConveyorConfig, image: Image) -> None:
        self._config, self._network, self._image = config, config.network, image
        belts = self._network.belts.values()
        self._records = sum(belt.room + 1 for belt in belts) + 1
        if len(belts) > MOST_BELTS or self._records > _MOST_RECORDS:
            limit = f"the exported logic takes {MOST_BELTS} belts and {_MOST_RECORDS:,} totes"
            size = f"{name} has {len(belts):,} belts with room for {self._records:,} totes"
            raise InputError(f"{size}, and {limit}; split it into several cells")

    def library(self) -> str:
        return shipped("timers.st", __package__)

    def members(self) -> Iterator[tuple[Tag, str]]:
        image = self._image
        for blocks in (image.outputs, image.eyes, image.scanners):
            for number, block in blocks.items():
                for tag in block.tags:
                    field = tag.name.rpartition(".")[2]
                    yield tag, f"{_MEMBERS.get(field, field)}[{number}]"

    def source(self, cell: Cell, text_type: str) -> str:
        config, network = self._config, self._network
        passages = _STEPS | {"legend": "\n".join(_legend(network)), "tables": "\n".join(self._tables())}
        parts = {f"part_{name}": shipped(f"conveyor_{name}.st", __package__).rstrip() for name in _PARTS}
        template = _spliced(_spliced(shipped("conveyor.st", __package__), parts), passages)
        packed = not text_type.startswith("STRING")
        return Template(template).substitute(
            cell=cell.name,
            prefix=cell.prefix,
            times=cell.times,
            text=text_type,
            is_read="(io.label[point].words[0] <> 0)" if packed else "(io.label[point] <> '')",
            belts=len(network.belts),
            points=len(network.points),
            records=self._records,
            reject=config.reject_exit.number,
            divert_ms=ms(SLOW_DIVERTER * config.diverter_seconds + _IO_SECONDS),
        )

    def _tables(self) -> Iterator[str]:
        network = self._network
        points, limits = network.points, network.limits if self._config.admits else {}
        diverts = [point for point in points.values() if len(point.outs) > 1]
        rows = {point: place * (len(points) + 1) for place, point in enumerate(diverts)}
        tracked = _tracked(network)
        by_belt: dict[tuple[str, str], Callable[[Belt], int]] = {
            ("starts_at", "The point where it begins"): lambda belt: belt.start,
            ("ends_at", "The point where it ends"): lambda belt: belt.end,
            ("next_out", "The next belt out of its start"): lambda belt: _after(
                belt, points[belt.start].outs
            ),
            ("next_in", "The next belt into its end"): lambda belt: _after(belt, points[belt.end].ins),
            ("room", "Totes that it holds"): lambda belt: belt.room,
            ("headway_ms", "From tote to tote"): lambda belt: ms(belt.headway_seconds),
            ("overdue_ms", "Its travel time, with a margin"): lambda belt: ms(1.25 * belt.seconds + 2),
            ("tracked", "1 if a tote on it needs its record"): lambda belt: belt in tracked,
            ("in_loop", "The first belt of its loop, or 0"): lambda belt: belt.loop,
            ("first_limit", "Totes in its loop, until told otherwise"): lambda belt: limits.get(
                belt.number, 0
            ),
        }
        by_point: dict[tuple[str, str], Callable[[Point], int]] = {
            ("ins", "How many belts lead in"): lambda point: len(point.ins),
            ("first_in", "The first of them, or 0"): lambda point: _after(None, point.ins),
            ("first_out", "Straight on; 0 at an exit"): lambda point: _after(None, point.outs),
            ("scanner", "1 if it has one"): lambda point: point.scanner,
            ("asks", "1 if the controller is asked here"): lambda point: point.asks,
            ("on_arrival", "1 if that is at the stop, 0 if after it"): lambda point: point.reads_on_arrival,
            ("handling_ms", "Of a station"): lambda point: ms(point.handling_seconds),
            ("rejects", "1 if a way leads to the reject exit"): self._rejects,
            ("point_loop", "The first belt of its loop, or 0"): lambda point: point.loop,
            ("table_row", "Where its ways begin; -1 if it is no divert"): lambda point: rows.get(point, -1),
        }
        for (name, meaning), of_belt in by_belt.items():
            yield from _table(name, f"By belt. {meaning}", 1, map(of_belt, network.belts.values()))
        for (name, meaning), of_point in by_point.items():
            yield from _table(name, f"By point. {meaning}", 1, map(of_point, points.values()))
        pairs = [(divert, goal) for divert in diverts for goal in (0, *points)]
        meaning = "At a divert's row plus a goal, or plus 0 for a stray: the belt to take, or 0"
        yield from _table("way", meaning, 0, (self._way(*pair) for pair in pairs))
        meaning = "Likewise: the belt that goes round, if the goal can still be reached from there"
        yield from _table("way_round", meaning, 0, (self._way_round(*pair) for pair in pairs))

    def _rejects(self, point: Point) -> bool:
        return point.leads_to(self._config.reject_exit.number)

    def _way(self, divert: Point, goal: int) -> int:
        ways = self._config.ways
        if not goal:
            scanners = [
                point.number
                for point in self._network.points.values()
                if point.scanner and point.outs and divert.reaches >> point.number & 1
                if self._rejects(point) or not self._rejects(divert)
            ]
            goal = min(
                scanners,
                key=lambda each: ways.tree(each).cost[divert.number],
                default=self._config.reject_exit.number,
            )
        belt = ways.step(divert.number, goal)
        return belt.number if belt else 0

    def _way_round(self, divert: Point, goal: int) -> int:
        onward = divert.onward
        return onward.number if goal and self._network.points[onward.end].leads_to(goal) else 0


def _spliced(template: str, passages: dict[str, str]) -> str:
    """A ``$name`` on a line of its own becomes that passage, indented as it was."""
    place = re.compile(rf"^( *)\$({'|'.join(passages)})$", re.MULTILINE)
    return place.sub(lambda found: indent(passages[found[2]], found[1]), template)


def _tracked(network: Network) -> set[Belt]:
    """The belts after a scanner, except those on which every tote only goes to be read again."""
    points = network.points

    def ends_at_scanner(belt: Belt) -> bool:
        point = points[belt.end]
        for _ in points:
            if point.scanner or point.station or len(point.outs) != 1:
                break
            point = points[point.outs[0].end]
        return point.scanner and bool(point.outs)

    scanners = [point for point in points.values() if point.scanner]
    return {
        belt
        for belt in network.belts.values()
        if any(scanner.leads_to(belt.start) for scanner in scanners) and not ends_at_scanner(belt)
    }


def _after(belt: Belt | None, belts: list[Belt]) -> int:
    later = belts if belt is None else belts[belts.index(belt) + 1 :]
    return later[0].number if later else 0


def _table(name: str, meaning: str, first: int, values: Iterable[int]) -> list[str]:
    numbers = [str(int(value)) for value in values] or ["0"]
    start = f"{name} : ARRAY[{first}..{first + len(numbers) - 1}] OF DINT := ["
    return [comment(meaning), *wrap(f"{start}{', '.join(numbers)}];", 106, subsequent_indent="    ")]


def _legend(network: Network) -> list[str]:
    belts = ", ".join(f"{number}={belt.name}" for number, belt in network.belts.items())
    points = ", ".join(f"{number}={point.name}" for number, point in network.points.items())
    return [
        line
        for title, names in (("Belts:", belts), ("Points:", points))
        for line in (title, *indented(wrap(names, 100, break_on_hyphens=False)))
    ]
