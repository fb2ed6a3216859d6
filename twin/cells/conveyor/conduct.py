"""Holds the conveyor's controller to its loops' limits, and finds totes called or rejected without cause."""

from dataclasses import dataclass, field
from typing import ClassVar

from twin.cells.conduct import Conduct
from twin.cells.conveyor.checks import Tote
from twin.cells.conveyor.model import ConveyorModel
from twin.cells.conveyor.signals import Confirm, Induct, Limit, Outcome, Route, Scan, Switch


@dataclass(slots=True)
class _Journey:
    """``passes`` holds each point that has spoken of the tote, as often as it has."""

    called_at: float
    passes: list[int] = field(default_factory=list)
    unanswered: int = 0
    unlucky: bool = False


class ConveyorConduct(Conduct[ConveyorModel]):
    alarm_causes: ClassVar = {"layout": (), "astray": ()}
    confirms_at_once = False  # a tote must first clear the eye at its exit

    def __init__(self, model: ConveyorModel, leeway_seconds: float) -> None:
        super().__init__(model, leeway_seconds)
        self._config = config = model.config
        self._wanted = {loop: totes * config.admits for loop, totes in config.network.limits.items()}
        self._limits = dict.fromkeys(self._wanted, 0)
        self._journeys: dict[str, _Journey] = {}
        self._unread_at = -1.0
        self._tell_model, model.checks.on_gone = model.checks.on_gone, self._gone
        self.handlers |= {
            Induct: self._induct,
            Route: self._route,
            Limit: self._limit,
            Switch: self._switch,
            Scan: self._scanned,
            Confirm: self._confirmed,
        }

    def look(self, now: float) -> None:
        for loop, totes in self._limits.items() if self._journeys else ():
            if totes != self._wanted[loop]:
                detail = f"the loop of belt {loop} admits {totes or 'any number of'} totes"
                self.lapse(
                    "setting", f"{detail}, and its limit is {self._wanted[loop] or 'off'}", calm_from=now
                )

    def _limit(self, command: Limit, now: float) -> None:
        if self._limits.get(command.loop) == command.totes:
            self.repeated(command)
        if command.loop in self._limits:
            self._limits[command.loop] = command.totes

    def _switch(self, command: Switch, now: float) -> None:
        self.lapse("needless", f'"{command}" came, and no operator asked for it')

    def _induct(self, command: Induct, now: float) -> None:
        if (journey := self._journeys.get(command.label)) is None:
            self._journeys[command.label] = _Journey(now)
        elif self._is_plain(journey, now) and self._unread_at < journey.called_at:
            detail = f"tote {command.label} was called again while it was on its way"
            self.lapse("needless", detail, journey.called_at, journey.called_at)

    def _scanned(self, scan: Scan, now: float) -> None:
        if not scan.label:
            self._unread_at = now  # it may be any tote
        elif (journey := self._journeys.get(scan.label)) is not None:
            journey.passes.append(scan.point)
            journey.unanswered += 1

    def _confirmed(self, report: Confirm, now: float) -> None:
        if report.outcome != Outcome.LEFT and (journey := self._journeys.get(report.label)) is not None:
            journey.passes.append(report.point)
            journey.unanswered += 1
            goes_round = (
                report.outcome == Outcome.LANE_FULL and self._config.network.points[report.point].loop
            )
            journey.unlucky |= not goes_round

    def _route(self, command: Route, now: float) -> None:
        if (journey := self._journeys.get(command.label)) is not None:
            journey.unanswered -= 1
            if journey.unanswered < 0:
                self.lapse("needless", f'"{command}" came, and no scan asked for it', journey.called_at, now)

    def _gone(self, tote: Tote, place: str) -> None:
        config, journey = self._config, self._journeys.pop(tote.label, None)
        rejected = place and tote.aside and tote.rules and not (tote.excused or tote.guessed)
        if rejected and journey and config.routing in ("adaptive", "shortest"):
            laps = len(journey.passes) - len(set(journey.passes))
            if laps < config.max_laps and self._is_plain(journey, self.model.env.now):
                detail = f"tote {tote.label} was rejected, though no fault had struck it"
                self.lapse("needless", detail, journey.called_at, journey.called_at)
        self._tell_model(tote, place)

    def _is_plain(self, journey: _Journey, now: float) -> bool:
        """Whether nothing has happened to the tote, and it cannot yet be called missing."""
        return (
            not journey.unlucky
            and now - journey.called_at < self._config.missing_seconds - self.early_seconds
        )
