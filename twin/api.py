"""The commands as functions, for notebooks and scripts.

Each runs its command in a child process. So the result is exactly that of ``--json``, a script needs no
``__main__`` guard for the worker processes, and a notebook's event loop is in nobody's way. Every
``import twin`` loads this module, so it imports next to nothing.
"""

import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

_File = str | os.PathLike[str]
_Keys = Mapping[str, object] | Sequence[str]


def simulate(
    plant: _File,
    *,
    set: _Keys = (),
    orders: _File | None = None,
    seed: int = 0,
    duration: str | float | None = None,
    journal: _File | None = None,
) -> dict[str, Any]:
    """What ``twin simulate --json`` prints. ``set`` is a dict of plant-file keys, or ``KEY=VALUE`` texts."""
    options = {"orders": orders, "seed": seed, "duration": duration, "journal": journal}
    return _run("simulate", plant, set=_assignments(set), **options)


def compare(
    plant: _File,
    vary: Mapping[str, Sequence[object]] | Sequence[str],
    *,
    metric: Sequence[str] = (),
    seeds: int = 5,
    seed: int = 0,
    set: _Keys = (),
    orders: _File | None = None,
    duration: str | float | None = None,
    scheduler: str | None = None,
    output: _File | None = None,
) -> dict[str, Any]:
    """What ``twin compare --json`` prints. ``vary`` gives each key's values, or is ``KEY=A,B`` texts."""
    if isinstance(vary, Mapping):
        vary = [
            f"{key}={values if isinstance(values, str) else ','.join(map(_spelt, values))}"
            for key, values in vary.items()
        ]
    options = {"seeds": seeds, "seed": seed, "orders": orders, "duration": duration, "scheduler": scheduler}
    return _run("compare", plant, vary=vary, metric=metric, set=_assignments(set), output=output, **options)


def soak(
    plant: _File,
    *,
    seeds: int = 1,
    seed: int = 0,
    duration: str | float | None = None,
    set: _Keys = (),
    orders: _File | None = None,
    live: bool = False,
    external: bool = False,
    io: bool = False,
    client: bool = False,
    arm: bool = False,
    speed: float | None = None,
    lockstep: bool | None = None,
    scheduler: str | None = None,
    junit: _File | None = None,
    keep: _File | None = None,
) -> dict[str, Any]:
    """What ``twin soak --json`` prints. A soak that fails raises nothing: its ``ok`` is False."""
    flags = {"live": live, "external": external, "io": io, "client": client, "arm": arm}
    options = {"seeds": seeds, "seed": seed, "duration": duration, "orders": orders, "speed": speed}
    options |= {name: True for name, wanted in flags.items() if wanted}
    options |= {"lockstep": lockstep, "scheduler": scheduler, "junit": junit, "keep": keep}
    return _run("soak", plant, set=_assignments(set), **options)


def _assignments(keys: _Keys) -> Sequence[str]:
    return [f"{key}={_spelt(value)}" for key, value in keys.items()] if isinstance(keys, Mapping) else keys


def _spelt(value: object, nested: bool = False) -> str:
    """As ``--set`` takes it: TOML, except that a text needs no quotes."""
    import json

    if isinstance(value, Mapping):
        return (
            "{"
            + ", ".join(f"{_spelt(key, True)} = {_spelt(each, True)}" for key, each in value.items())
            + "}"
        )
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_spelt(each, True) for each in value) + "]"
    if isinstance(value, bool) or (nested and isinstance(value, str | os.PathLike)):
        return json.dumps(value, ensure_ascii=False, default=os.fspath)
    return str(value)


def _run(command: str, plant: _File, **options: object) -> dict[str, Any]:
    """Progress and remarks go on to our stderr."""
    import json
    import subprocess
    import tempfile

    from twin.core.errors import InputError, LinkError, TwinError

    words = [sys.executable, "-m", "twin", command, "--json"]
    for name, given in options.items():
        for value in given if isinstance(given, Sequence) and not isinstance(given, str) else [given]:
            if isinstance(value, bool):
                words.append(f"--{name}" if value else f"--no-{name}")
            elif value is not None:
                words.append(f"--{name}={value}")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONIOENCODING": "utf-8"}
    complaint = ""
    with tempfile.TemporaryFile() as printed:
        with subprocess.Popen(
            [*words, "--", os.fspath(plant)],
            stdout=printed,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            env=environment,
        ) as child:
            for line in child.stderr or ():
                if complaint or line.lower().startswith("error: "):
                    complaint += line
                else:
                    sys.stderr.write(line)
        printed.seek(0)
        if text := printed.read():
            result: dict[str, Any] = json.loads(text)
            return result
    error = {InputError.exit_code: InputError, LinkError.exit_code: LinkError}.get(
        child.returncode, TwinError
    )
    raise error(complaint.partition(": ")[2].strip() or f"twin {command} ended with code {child.returncode}")
