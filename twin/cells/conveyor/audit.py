"""The periodic look for totes that have gone missing with no report.

A queue can hold a tote up for very long, so time alone says little. A tote is missing if one that was called
after it has been seen; or if the whole conveyor has fallen quiet; or if even a full conveyor would have
emptied long since. Time in which a belt stood does not count.
"""

from collections.abc import Iterator, Mapping

from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.state import ConveyorState, Tote

_GRACE_SECONDS = 10.0
_EMPTYINGS = 20  # merges share a belt out unevenly, so some totes wait for many times the mean


class Audit:
    def __init__(self, config: ConveyorConfig, called_at_most: int) -> None:
        belts, points = config.network.belts.values(), config.network.points.values()
        between_totes = 3600 / config.demand.totes_per_hour if config.demand.totes_per_hour else 0.0
        handling = [point.handling_seconds for point in points]
        longest_way = sum(belt.seconds for belt in belts) + sum(handling)
        slowest = max(between_totes, *handling, *(belt.headway_seconds for belt in belts))
        self._config = config
        self.between_reports_seconds = longest_way + between_totes
        self.quiet_seconds = config.missing_seconds + self.between_reports_seconds
        self._emptying_seconds = slowest * (called_at_most + sum(belt.room for belt in belts))

    def is_quiet(self, state: ConveyorState, uptime: float) -> bool:
        return uptime - max(state.reported_at, state.hindered_at) > self.quiet_seconds

    def is_clear(self, state: ConveyorState, uptime: float) -> bool:
        """Whether the totes of an earlier journal have gone. At some sites others never stop coming."""
        quiet = uptime - max(state.reported_at, state.hindered_at) > self.between_reports_seconds
        return quiet or uptime - state.inherited_at > self.between_reports_seconds + self._emptying_seconds

    def missing(
        self, state: ConveyorState, under_way: Mapping[str, Tote], uptime: float
    ) -> Iterator[tuple[str, Tote, str]]:
        """Each with what to say of it."""
        config, quiet = self._config, self.is_quiet(state, uptime)
        if uptime - state.unread_gone_at > config.missing_seconds:
            state.unread_gone = 0
        long_ago = uptime - self.quiet_seconds
        suspects = [
            (label, tote)
            for label, tote in under_way.items()
            if (tote.since < long_ago or tote.overtaken_at is not None)
            and (tote.at or not config.wait_for_totes)
        ]
        for label, tote in sorted(suspects, key=lambda item: item[1].turn):
            behind = -1.0 if tote.overtaken_at is None else uptime - max(tote.overtaken_at, state.hindered_at)
            waited = long_ago - max(tote.since, state.hindered_at)
            if behind > _GRACE_SECONDS and state.unread_gone:
                state.unread_gone -= 1
                yield label, tote, "was not read at any scanner"
            elif (
                behind > self.quiet_seconds
                or (quiet and waited > 0)
                or waited > self._emptying_seconds * (1 if tote.doubted else _EMPTYINGS)
            ):
                last = config.network.points.get(tote.at)
                yield label, tote, f"is missing since {last.name}" if last else "was never seen"
