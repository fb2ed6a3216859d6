"""``twin probe --sample``"""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twin.cli.output import note, print_json, print_table, say
from twin.core.errors import InputError
from twin.core.words import counted

if TYPE_CHECKING:
    from twin.links.addresses import AddressMap
    from twin.links.telegram.log import Logged

_SHOWN, _FAULTS_SHOWN = 40, 20


def that_can_be_probed(links: dict[str, "AddressMap[Any, Any]"]) -> dict[str, "AddressMap[Any, Any]"]:
    from twin.links.protocols import protocol_named

    live = {name: each for name, each in links.items() if protocol_named(each.config.protocol).probe}
    cause = "a live probe would have to acknowledge telegrams, so test the layout with --sample FILE"
    if not live:
        raise InputError(cause, f"link {next(iter(links))}")
    for name in links.keys() - live.keys():
        note(f"{name} is not probed: {cause}", "yellow")
    return live


def probe_sample(links: dict[str, "AddressMap[Any, Any]"], sample: Path, as_json: bool) -> bool:
    """Whether every telegram of the file could be used."""
    from twin.links.protocols import protocol_named

    protocols = {name: protocol_named(each.config.protocol) for name, each in links.items()}
    suitable = {name: each.load(each.log) for name, each in protocols.items() if each.log}
    if not suitable:
        raise InputError(
            "is a file of telegrams, and the plant has no such link; use telegram://", "--sample"
        )
    if len(suitable) > 1:
        raise InputError(f"concerns one link; add --link with one of {', '.join(suitable)}", "--sample")
    ((name, read_log),) = suitable.items()
    telegrams = read_log(links[name], sample)
    if not as_json:
        return _print(name, sample, telegrams)
    rows = list(map(_as_json, telegrams))
    _refuse_empty(sample, len(rows))
    faults = [f"line {row['line']}: {row['fault']}" for row in rows if row["fault"]]
    link = {"url": links[name].config.url, "ok": not faults, "faults": faults, "telegrams": rows}
    print_json({"ok": not faults, "links": {name: link}})
    return not faults


def _refuse_empty(sample: Path, count: int) -> None:
    if not count:
        raise InputError("holds no telegram", sample)


def _values(logged: "Logged") -> dict[str, Any]:
    message = logged.message
    return {} if message is None else dict(zip(type(message).__annotations__, message, strict=True))


def _as_json(logged: "Logged") -> dict[str, Any]:
    return {
        "line": logged.line,
        "raw": logged.raw,
        "sender": logged.sender.value,
        "carries": logged.carries,
        "fields": logged.fields,
        "message": _values(logged),
        "repeat": logged.repeat,
        "fault": str(logged.fault or ""),
        "field": logged.fault.field if logged.fault else "",
    }


def _print(name: str, sample: Path, telegrams: Iterable["Logged"]) -> bool:
    first: list[Logged] = []
    faulty: list[Logged] = []
    counts: Counter[str] = Counter()
    faults = 0
    for each in telegrams:
        counts["(faulty)" if each.fault else each.carries] += 1
        faults += each.fault is not None
        first += [each] * (len(first) < _SHOWN)
        faulty += [each] * (each.fault is not None and len(faulty) < _FAULTS_SHOWN)
    _refuse_empty(sample, total := counts.total())
    say(f"Link {name}, {sample}", "bold")
    print_table(("line", "from", "type", "number", "carries", "decoded"), map(_row, first))
    if total > len(first):
        say(f"Those are the first {len(first)}; --json has them all.")
        print_table(("carries", "telegrams"), counts.most_common())
    for each in faulty:
        say(f"FAULT {sample}: line {each.line}: {each.fault}", "red")
        say(f"  {each.raw:.600}")
    if faults > len(faulty):
        say(f"{counted(faults - len(faulty), 'more fault')}; --json has them all.")
    verdict = counted(faults, "fault") if faults else "no fault found"
    say(
        f"{name}: {counted(total, 'telegram')}, {verdict}. No connection was made.",
        "red" if faults else "green",
    )
    return not faults


def _row(logged: "Logged") -> tuple[object, ...]:
    decoded = " ".join(f"{field}={value!r}" for field, value in _values(logged).items())
    decoded = "FAULT" if logged.fault else "a repeat" if logged.repeat else decoded
    kind, number = (logged.fields.get(field, "") for field in ("type", "number"))
    return logged.line, logged.sender.value, kind, number, logged.carries, decoded
