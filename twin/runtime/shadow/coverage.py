"""What a shadow of a plant file can compare, from the channels that it binds."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from twin.cells.kind import AnyKind
from twin.cells.shadowing import Shadowing
from twin.core.errors import InputError, suggest
from twin.links.protocols import address_map, protocol_named
from twin.runtime.plant import Plant


@dataclass(frozen=True, slots=True)
class Coverage:
    """One cell's. All are channel paths. ``inferred`` commands are worked out from their confirmations."""

    unseen: tuple[str, ...]
    compared: tuple[str, ...]
    inferred: tuple[str, ...]
    not_compared: tuple[str, ...]
    followed: bool
    add: str = ""
    adds: str = ""
    needs_log: bool = False

    def as_json(self, cell: str) -> dict[str, Any]:
        return {
            "compared": list(self.compared),
            "inferred": list(self.inferred),
            "not_compared": list(self.not_compared),
            "unseen": list(self.unseen),
            "add": self.add and f"{cell}.{self.add}",
            "adds": self.adds,
            "needs_log": self.needs_log,
        }

    def lines(self, cell: str) -> list[str]:
        inferred = " (worked out from confirmations)" if self.inferred else ""
        can = f"can compare {', '.join(self.compared)}{inferred}" if self.compared else "can compare nothing"
        lines = [f"a shadow of {cell} {can}" + ", from a log of its telegrams" * self.needs_log]
        lines += [f"  it cannot compare {', '.join(self.not_compared)}"] * bool(self.not_compared)
        return lines + [f"  binding {cell}.{self.add} would add most: {self.adds}"] * bool(self.add)


def coverage_of(
    kind: AnyKind, shadowing: Shadowing, unseen: Collection[str], infer: bool = False
) -> Coverage:
    reports = [each.path for each in kind.signals.reports if each.device != "cell"]
    commands = {each.path: each for each in kind.signals.commands if each.device != "cell"}
    missing = tuple(path for path in (*reports, *commands) if path in unseen)
    followed = any(path in missing for path in shadowing.followed_without)
    can_do_without = {*shadowing.spare, *shadowing.followed_without}
    lacking = [path for path in reports if path in missing and path not in can_do_without]
    asked = list(shadowing.scan_and_answer[1:] if followed and shadowing.scan_and_answer else commands)
    hidden = infer or all(path in missing for path in asked)
    if hidden:
        confirmed = not any(path in missing for path in reports if path not in shadowing.spare)
        compared = tuple(path for path in asked if commands[path].inferred and confirmed)
    else:
        compared = tuple(path for path in asked if path not in missing and not lacking)
    add = next((path for path in (*shadowing.worth, *lacking, *missing) if path in missing), "")
    adds = shadowing.worth.get(add) or ("every decision depends on it" if lacking else "its decisions")
    rest = tuple(path for path in commands if path not in compared)
    return Coverage(missing, compared, compared if hidden else (), rest, followed, add, adds if add else "")


def unseen_channels(plant: Plant) -> dict[str, set[str]]:
    """By cell: those that its link does not carry, and those that the plant file says to ignore."""
    unseen = {name: set[str]() for name in plant.cells}
    for link, layouts in plant.layouts_by_link().items():
        config = plant.links[link]
        if config.plain or protocol_named(config.protocol).log:
            carried = {".".join(block.name.split(".")[:3]) for block in address_map(config, layouts).blocks}
            for layout in layouts:
                paths = layout.signals.by_path
                unseen[layout.cell] = {path for path in paths if f"{layout.cell}.{path}" not in carried}
    known = {f"{name}.{path}" for name in plant.cells for path in plant.kind(name).signals.by_path}
    for name in plant.shadow.ignore:
        if name not in known:
            raise InputError(f"no such channel; {suggest(name, known)}", "shadow.ignore", name)
        cell, _, path = name.partition(".")
        unseen[cell].add(path)
    return unseen


def partial_coverage(plant: Plant) -> dict[str, Coverage]:
    """Of the cells of which a shadow sees less than all. For ``twin check``, so the others cost nothing."""
    found = {}
    for name, unseen in unseen_channels(plant).items():
        kind, config = plant.kind(name), plant.cells[name]
        needs_log = bool(protocol_named(plant.links[config.link].protocol).log)
        if needs_log or any(not path.startswith("cell.") for path in unseen):
            shadowing = kind.shadowing(config)
            if needs_log:
                unseen = (
                    unseen | {*shadowing.followed_without}
                    if shadowing.scan_and_answer
                    else {*kind.signals.by_path}
                )
            coverage = coverage_of(kind, shadowing, unseen)
            found[name] = replace(coverage, add="", adds="", needs_log=True) if needs_log else coverage
    return found


def check_places(plant: Plant) -> None:
    """A slip in ``shadow.places`` must not be blamed on the rows of a log."""
    for theirs, ours in plant.shadow.places.items():
        readers = (plant.kind(name).shadowing(config) for name, config in plant.cells.items())
        found = [each.places_named({ours: 1}, {})[ours] for each in readers if each.scan_and_answer]
        if found and all(isinstance(each, ValueError) for each in found):
            advice = str(found[0]).rpartition("; ")[2]
            raise InputError(f"no such place; {advice}", f"shadow.places.{theirs}", ours)


def findings(plant: Plant) -> tuple[dict[str, Any], list[str]]:
    """For ``--json``, and for people."""
    check_places(plant)
    partial = partial_coverage(plant)
    lines = [line for name, each in partial.items() for line in each.lines(name)]
    if whole := [name for name in plant.cells if name not in partial]:
        named = "every other cell" if partial else whole[0] if len(whole) == 1 else "every cell"
        lines.append(f"a shadow of {named} can compare all decisions")
    as_json = {name: each.as_json(name) for name, each in partial.items()}
    for name in whole:
        commands = tuple(each.path for each in plant.kind(name).signals.commands if each.device != "cell")
        as_json[name] = Coverage((), commands, (), (), False).as_json(name)
    return as_json, lines
