"""The ways in which the controller dies. ``plant.faults`` names these functions."""

from dataclasses import replace

from twin.runtime.simulation.incidents import Incident
from twin.runtime.simulation.virtual_plc import AIMING_SECONDS
from twin.runtime.soak.bench import Bench
from twin.runtime.soak.host import Death

_UNSAVED_SECONDS = (0.5, 5.0)


def death_of(bench: Bench, incident: Incident) -> Death:
    """The journal has the controller's last decisions, and the wire only some of them."""
    now, random = bench.plc.world.env.now, incident.random(bench.host.run.seed)
    aimed_until = now + AIMING_SECONDS if incident.when else now
    return Death(
        now, incident.seconds, random.random(), aimed_until, with_snapshot=incident.when == "snapshot"
    )


def restart(bench: Bench, incident: Incident) -> None:
    bench.kill(death_of(bench, incident), incident)


def crash(bench: Bench, incident: Incident) -> None:
    bench.kill(replace(death_of(bench, incident), flushed=False, share_sent=0.0), incident)


def cut_power(bench: Bench, incident: Incident) -> None:
    """A journal that waits for the disk loses nothing. Any other loses its last seconds."""
    death, run = death_of(bench, incident), bench.host.run
    if run.plant.journal.survives != "power-cut":
        death = replace(
            death, flushed=False, unsaved_seconds=incident.random(run.seed).uniform(*_UNSAVED_SECONDS)
        )
    bench.kill(death, incident)
