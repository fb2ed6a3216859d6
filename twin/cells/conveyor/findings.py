"""What ``twin check`` says of a layout that has loaded: its bounds, and what will give trouble."""

import math
import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase, translate

from twin.cells.conveyor.checks import rules_for
from twin.cells.conveyor.config import ConveyorConfig
from twin.cells.conveyor.keys import Rule
from twin.cells.conveyor.rules import LABEL, WILDCARD, attributes_of, label_of
from twin.cells.conveyor.soundness import notices
from twin.cells.conveyor.ways import SHUNNED_SECONDS
from twin.cells.kind import Inspection
from twin.cells.setup import Setup
from twin.core.tags import TEXT_BYTES
from twin.core.words import counted

_NAMED = 6


def inspect(setup: Setup[ConveyorConfig], latency_seconds: float) -> Inspection:
    config, network, bound = setup.config, setup.config.network, setup.config.bound
    parts = [counted(len(network.belts), "belt"), counted(len(network.sources), "source")]
    parts += [counted(len(network.exits), "exit"), counted(len(network.limits), "loop")]
    times = {point.name: _shortest_seconds(config, point.number) for point in network.exits}
    lines = [
        ", ".join(parts),
        f"upper limit: {bound.totes_per_hour:,.0f} totes an hour, set by {_some(bound.set_by, ' and ')}",
        "shortest way to " + _some([f"{name} {seconds:.1f} s" for name, seconds in times.items()], ", "),
    ]
    facts = {
        "bound_totes_per_hour": bound.totes_per_hour,
        "bound_set_by": list(bound.set_by),
        "shortest_seconds": times,
        "points": {point.name: number for number, point in network.points.items()},
        "belts": {belt.name: number for number, belt in network.belts.items()},
        "loop_totes": {network.belts[loop].name: totes for loop, totes in network.limits.items()},
    }
    warnings = [*_idle_rules(setup), *_risks(config)]
    return Inspection(lines, facts, warnings, list(_close_scanners(config, latency_seconds)))


def _some(names: Sequence[str], between: str) -> str:
    return between.join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)


def _shortest_seconds(config: ConveyorConfig, to: int) -> float:
    cost = config.ways.tree(to).cost
    return min(
        cost[each.number] % SHUNNED_SECONDS for each in config.network.sources if cost[each.number] < math.inf
    )


def _close_scanners(config: ConveyorConfig, latency_seconds: float) -> Iterator[str]:
    needed = latency_seconds + config.diverter_seconds
    for asks, divert, seconds in notices(config.network):
        if asks is not divert and seconds < needed:
            what = "scanner" if asks.scanner else "station"
            yield (
                f"the {what} {asks.name} is too close to the divert {divert.name}: a tote gets there in "
                f"{seconds:.2f} s, and the link's latency ({latency_seconds:.2f} s) and the diverter need "
                f"{needed:.2f} s; move the {what} {(needed - seconds) * asks.outs[0].speed_m_per_s:.2f} m "
                "upstream, or shorten the link's interval_seconds"
            )


def _risks(config: ConveyorConfig) -> Iterator[str]:
    network, reject = config.network, config.reject_exit
    for asks, divert, _ in notices(network):
        if asks is divert and asks.scanner:
            yield (
                f"the scanner {asks.name} is too close to its divert for the link's latency: it stands at "
                "the divert itself, so each tote stops there to wait for its answer"
            )
    for source in network.sources:
        if (stop := network.first_stop(source)).outs and not stop.leads_to(reject.number):
            yield (
                f"the reject exit {reject.name} cannot be reached from {source.name}: "
                "unread totes run straight on"
            )
    for point in network.points.values():
        straight = network.points[point.outs[0].end] if len(point.outs) > 1 else reject
        if point.leads_to(reject.number) and not straight.leads_to(reject.number):
            yield (
                f"straight on from {point.name} no way leads to the reject exit {reject.name}: "
                "if that diverter fails, the tote leaves at a wrong exit"
            )
    if network.limits and not config.admits:
        belt = network.belts[next(iter(network.limits))]
        yield f"the loop of belt {belt.name} can fill and lock; set admission = true"
    fastest = max(belt.speed_m_per_s for belt in network.belts.values())
    if config.diverter_seconds > config.gap_m / fastest and any(
        len(p.outs) > 1 for p in network.points.values()
    ):
        yield "a diverter takes longer than the gap between two totes, so the upper limit may be out of reach"


def _idle_rules(setup: Setup[ConveyorConfig]) -> Iterator[str]:
    config, rules = setup.config, setup.config.rules
    for number, rule in enumerate(rules):
        name = f"rule {number + 1}, to {' or '.join(rule.to)}, can never match"
        if (first := next((n for n in range(number) if _covers(rules[n], rule)), None)) is not None:
            yield f"{name}: rule {first + 1} takes all its totes first"
        elif empty := [key for key, patterns in rule.when.items() if not any(map(_can_match, patterns))]:
            yield f"{name}: no text fits its pattern for {empty[0]}"
        elif all(
            len(WILDCARD.sub("?", each.replace("*", "")).encode()) > TEXT_BYTES
            for each in rule.when.get(LABEL, [""])
        ):
            yield f"{name}: a label has at most {TEXT_BYTES} bytes"
    named = {name for rule in rules for name in rule.to}
    unused = [
        each.name
        for each in config.network.exits
        if each.name not in named and each is not config.reject_exit
    ]
    if rules and unused:
        yield f"no rule sends totes to {_some(unused, ', ')}"
    lines = (
        [(order, line) for order in setup.orders or () for line in range(len(order.lines))] if rules else []
    )
    lost = [each for each in lines if not rules_for(rules, label_of(*each), attributes_of(*each))]
    if lost:
        yield (
            f"no rule matches {counted(len(lost), 'line')} of the order file, the first in order "
            f"{lost[0][0].id}: they will go to {config.reject_exit.name}"
        )


def _can_match(pattern: str) -> bool:
    """A range that runs backwards, such as ``[9-0]``, holds no letter."""
    return "(?!)" not in translate(pattern)


def _covers(earlier: Rule, later: Rule) -> bool:
    """Whether ``earlier`` is sure to match whatever ``later`` does."""
    return all(
        key in later.when
        and all(any(_includes(wide, narrow) for wide in patterns) for narrow in later.when[key])
        for key, patterns in earlier.when.items()
    )


def _includes(wide: str, narrow: str) -> bool:
    """Each wildcard of ``narrow`` becomes a letter that only a wildcard at least as wide can match."""
    if wide == narrow or not WILDCARD.search(narrow):
        return wide == narrow or fnmatchcase(narrow, wide)
    if "[!" in wide:
        return False
    text = WILDCARD.sub(lambda found: "\0" if found[0][0] == "*" else "\1", narrow)
    return fnmatchcase(text, re.sub(r"\?(?![^\[]*\])", "[!\0]", wide))
