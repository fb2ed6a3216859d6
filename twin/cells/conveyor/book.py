"""The totes of open orders: which wait, which have been called, and how each order ends."""

from collections import OrderedDict
from collections.abc import Iterator

from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.rules import Goal, attributes_of, label_of
from twin.cells.conveyor.soundness import serves
from twin.cells.conveyor.state import ConveyorState, Job, Tote
from twin.cells.conveyor.ways import BARRED_SECONDS, NONE_BARRED, Barred
from twin.cells.loads import ENTERS, LEAVES
from twin.core.control import Cancelled, Completed, Control, Held
from twin.core.orders import Order

_CALLED_AHEAD = 8  # beyond what the belts before the first scanner hold, so that a source never waits for us
_FIRST = 2**31  # the priority of a tote that is put on again
_LOAD_REPICKS = 3

Line = OrderedDict[str, None]
"""Labels, oldest first."""


class Book(Control[ConveyorConfig, ConveyorState]):
    def __init__(self, config: ConveyorConfig, state: ConveyorState) -> None:
        super().__init__(config, state)
        network = config.network
        self._windows = {
            source.number: _CALLED_AHEAD + sum(belt.room for belt in network.lead_in(source))
            for source in network.sources
        }
        self._settings_due = True
        self._index()

    def _index(self) -> None:
        named = self.config.network.belt_named
        self._off = frozenset(named[name].number for name in self.state.out_of_service if name in named)
        self._goals: dict[str, Goal | None] = {}
        self._sources: dict[tuple[Goal | None, str], tuple[int, ...]] = {}
        self._waiting: dict[tuple[int, tuple[int, ...]], Line] = {}  # by priority and possible sources
        self._called: dict[int, Line] = {source: OrderedDict() for source in self._windows}
        self._heading: dict[int, Line] = {}
        self._under_way: dict[str, Tote] = {}
        for label, tote in sorted(self.state.totes.items(), key=lambda item: item[1].turn):
            if not (tote.source or tote.at):
                self._waiting.setdefault(self._queue_of(label, tote), OrderedDict())[label] = None
                continue
            self._under_way[label] = tote
            if tote.to:
                self._heading.setdefault(tote.to, OrderedDict())[label] = None
            elif not tote.at and tote.overtaken_at is None:
                self._called[tote.source][label] = None

    def goal_of(self, label: str, tote: Tote) -> Goal | None:
        if label not in self._goals:
            kept = tote.kept and Goal("its rule before the change", *tote.kept)
            self._goals[label] = kept or self._goal_for(label, tote.attributes if tote.order else None)
        return self._goals[label]

    def _goal_for(self, label: str, attributes: dict[str, str] | None) -> Goal | None:
        if attributes and LEAVES in attributes:
            return self.config.load_goals.get(attributes[LEAVES])
        return self.config.matcher.match(label, attributes)

    # Waiting

    def _take_in(self, order: Order) -> None:
        state, labels = self.state, [label_of(order, line) for line in range(len(order.lines))]
        if not labels:
            self.notices.append(Completed(order.id))
            return
        job = state.jobs[order.id] = Job(labels, [""] * len(labels), len(labels), order.priority)
        for line, label in enumerate(labels):
            tote = Tote(order.id, line, attributes_of(order, line), order.priority)
            if (known := state.totes.get(label)) is None:
                self._queue(label, tote)
            elif known.order:
                state.namesakes.setdefault(label, []).append(tote)
            else:  # it came before its order
                known.order, known.line, known.attributes, job.begun = order.id, line, tote.attributes, True
                self._goals.pop(label, None)

    def _queue(self, label: str, tote: Tote) -> None:
        self.state.totes[label] = tote
        self._step(tote)
        self._waiting.setdefault(self._queue_of(label, tote), OrderedDict())[label] = None

    def _queue_of(self, label: str, tote: Tote) -> tuple[int, tuple[int, ...]]:
        return tote.priority, self._sources_for(self.goal_of(label, tote), tote.attributes.get(ENTERS, ""))

    def _sources_for(self, goal: Goal | None, enters: str) -> tuple[int, ...]:
        """Empty while a belt that is out of service bars every way."""
        if (sources := self._sources.get((goal, enters))) is None:
            sources = self._sources[goal, enters] = self._open_sources(goal, enters, self._off)
        return sources

    def _open_sources(self, goal: Goal | None, enters: str, barred: Barred) -> tuple[int, ...]:
        network = self.config.network
        way = goal or Goal("", (), (self.config.reject_exit.number,))
        able = [source for source in network.sources if serves(network, source, way)]
        able = [source for source in able if source.name == enters] or able
        return tuple(source.number for source in able if self.is_open(source.number, way, barred))

    def is_open(self, point: int, goal: Goal, barred: Barred = NONE_BARRED, visited: int = 0) -> bool:
        """Whether a tote at ``point`` can do the rest of its goal without a belt that is barred."""
        ways, points = self.config.ways, self.config.network.points
        for stops in (*zip(goal.via[visited:]), goal.exits):
            reaches = points[point].reaches
            for stop in stops:
                if reaches >> stop & 1 and (
                    not barred or ways.tree(stop, barred).cost[point] < BARRED_SECONDS
                ):
                    point = stop
                    break
            else:
                return False
        return True

    def _next_calls(self) -> Iterator[tuple[str, int]]:
        """The most urgent tote that a source has room for, with the source that has the most."""
        best: tuple[int, int, str, int] | None = None
        for (priority, sources), line in self._waiting.items():
            source, most = 0, 0.0
            for each in sources:
                if (room := 1 - len(self._called[each]) / self._windows[each]) > most:
                    source, most = each, room
            if source:
                label = next(iter(line))
                candidate = -priority, self.state.totes[label].turn, label, source
                best = candidate if best is None else min(best, candidate)
        if best is not None:
            yield best[2:]

    def _begin(self, label: str, tote: Tote) -> None:
        """The tote waits no longer."""
        self._unqueue(label, tote)
        self._under_way[label] = tote
        self.state.jobs[tote.order].begun = True

    def _unqueue(self, label: str, tote: Tote) -> None:
        line = self._waiting[key := self._queue_of(label, tote)]
        del line[label]
        if not line:
            del self._waiting[key]

    def _step(self, tote: Tote) -> None:
        tote.turn = self.state.turns = self.state.turns + 1

    def _head_for(self, label: str, tote: Tote, to: int) -> None:
        if tote.to:
            del self._heading[tote.to][label]
        tote.to = to
        if to:
            self._step(tote)
            self._heading.setdefault(to, OrderedDict())[label] = None

    # Ending

    def _withdraw(self, order: str) -> None:
        """Cancel an order, however far it has got."""
        state = self.state
        for label in dict.fromkeys(state.jobs.pop(order).labels):
            if others := [each for each in state.namesakes.pop(label, ()) if each.order != order]:
                state.namesakes[label] = others
            if (tote := state.totes.get(label)) is not None and tote.order == order:
                self._forget(label, tote)
        self.notices.append(Cancelled(order))

    def _fail(self, label: str, tote: Tote, place: str, reason: str, may_repick: bool = True) -> None:
        repicks = self.config.repicks
        allowed = repicks if repicks is not None else _LOAD_REPICKS if LEAVES in tote.attributes else 0
        if may_repick and tote.order and tote.repicks < allowed:
            self._call_again(label, tote, tote.repicks + 1)
            self.state.counts.repicked += 1
        else:
            self._end(label, tote, place, f"tote {label} {reason}")

    def _call_again(self, label: str, tote: Tote, repicks: int) -> None:
        self._release(label, tote)
        self._goals.pop(label, None)
        self._queue(label, Tote(tote.order, tote.line, tote.attributes, _FIRST, repicks=repicks))

    def _end(self, label: str, tote: Tote, place: str, failure: str = "") -> None:
        self._forget(label, tote)
        if (job := self.state.jobs.get(tote.order)) is None:
            return
        job.left, job.places[tote.line], job.reason = job.left - 1, place, job.reason or failure
        if failure:
            job.failed.append(tote.line)
        if not job.left:
            del self.state.jobs[tote.order]
            if job.failed:
                self.notices.append(Held(tote.order, job.reason, job.tally))
            else:
                self.notices.append(Completed(tote.order, " and ".join(dict.fromkeys(job.places))))

    def _forget(self, label: str, tote: Tote) -> None:
        state = self.state
        self._release(label, tote)
        del state.totes[label]
        self._goals.pop(label, None)
        if (namesakes := state.namesakes.get(label)) is not None:
            self._queue(label, namesakes.pop(0))
            if not namesakes:
                del state.namesakes[label]

    def _release(self, label: str, tote: Tote) -> None:
        if self._under_way.pop(label, None) is None:
            self._unqueue(label, tote)
        elif tote.source and not tote.at:
            self._called[tote.source].pop(label, None)
        self._head_for(label, tote, 0)
