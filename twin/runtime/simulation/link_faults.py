"""What befalls a link, and the PLC behind it. ``plant.faults`` names these functions."""

from collections.abc import Callable
from random import Random

from twin.core.ends import PlcEnd
from twin.core.handshake import SEQ_WRAP, SERIAL_WRAP
from twin.core.signals import Cause
from twin.runtime.simulation.incidents import Incident
from twin.runtime.simulation.virtual_plc import AIMING_SECONDS, VirtualPlc

_CLOCK_WRAP_SECONDS = 2**32 / 1000
_BELOW_WRAP_MESSAGES, _BELOW_WRAP_SECONDS = 40, 600.0
_LOOK_SECONDS, _FIRST_MEETING_SECONDS = 0.5, 50.0


def impair(plc: VirtualPlc, incident: Incident) -> None:
    plc.impair(incident.target, incident.kind, incident.seconds, incident.random(plc.run.seed))


def force(plc: VirtualPlc, incident: Incident) -> None:
    plc.world.distrust_clocks()
    plc.world.cast_doubt()
    plc.force(incident.target, incident.value)
    plc.after(incident.seconds, lambda: plc.force(incident.target, None))


def stop_server(plc: VirtualPlc, incident: Incident) -> None:
    plc.take_down(incident.target, incident.seconds, incident.random(plc.run.seed))


def restart(plc: VirtualPlc, incident: Incident, then: Callable[[str], object] = lambda name: None) -> None:
    """Halt the PLC. ``then`` is called for each of its cells, just before it is back."""
    for name in plc.cells_on(incident.target):
        plc.ends[name].owner = 0
        plc.world.machines[name].stop(Cause.NONE, incident.seconds)
    plc.take_down(incident.target, incident.seconds, incident.random(plc.run.seed), then)


def lose_memory(plc: VirtualPlc, incident: Incident) -> None:
    """The equipment keeps its loads, and its PLC logic knows where they are."""
    random, world = incident.random(plc.run.seed), plc.world

    keeps_boot = random.random() < 0.5

    def start_blank(name: str) -> None:
        end = plc.new_end(name, plc.boots[name] if keeps_boot else _new_boot(random))
        end.idle_seconds = -world.env.now
        plc.replace_end(name, end)

    world.distrust_clocks()
    world.cast_doubt()
    restart(plc, incident, start_blank)


def step_clock(plc: VirtualPlc, incident: Incident) -> None:
    """Back to 0, as in a warm restart, or a day on."""
    back = incident.random(plc.run.seed).random() < 0.5
    plc.world.distrust_clocks()
    for name in plc.cells_on(incident.target):
        end = plc.ends[name]
        end.idle_seconds = -plc.world.env.now if back else end.idle_seconds + 86_400.0
        plc.beat(name)


def start_near_wrap(plc: VirtualPlc, incident: Incident, waited_seconds: float = 0.0) -> None:
    """It restarts when no message is under way, and so loses none.

    At time 0 the clock and the cell's own counters start near their wrap. The handshake's follow later,
    since a new controller that met them would take the line for one that another has driven.
    """
    random, world, names = incident.random(plc.run.seed), plc.world, plc.cells_on(incident.target)

    def start(name: str) -> None:
        old, end = plc.ends[name], plc.new_end(name, _new_boot(random))
        _wind_on(end, world.env.now, random)
        plc.replace_end(name, end)
        unseen = [frame for sender in old.outbox.senders.values() for frame in sender.pending]
        for frame in sorted(unseen, key=lambda frame: (frame.serial - old.outbox.serial - 1) % SERIAL_WRAP):
            end.report(frame.message, world.env.now)

    if not plc.started:
        for name in names:
            plc.ends[name].idle_seconds = _just_below_wrap(random)
            world.machines[name].near_wrap(random)
        plc.after(_FIRST_MEETING_SECONDS, lambda: start_near_wrap(plc, incident) if plc.started else None)
    elif all(_is_quiet(plc, name) for name in names):
        world.distrust_clocks()
        plc.troubled_for(incident.seconds)
        restart(plc, incident, start)
        plc.on_trouble(incident)
    elif waited_seconds < AIMING_SECONDS:
        plc.troubled_for(_LOOK_SECONDS)
        plc.after(_LOOK_SECONDS, lambda: start_near_wrap(plc, incident, waited_seconds + _LOOK_SECONDS))
    else:
        plc.troubled_for(incident.seconds)
        lose_memory(plc, incident)
        plc.on_trouble(incident)


def _is_quiet(plc: VirtualPlc, name: str) -> bool:
    end = plc.ends[name]
    return bool(end.owner) and end.inbox.idle and not end.outbox.unacknowledged and not plc.impaired(name)


def _new_boot(random: Random) -> int:
    return random.randrange(2, 2**31)


def _just_below_wrap(random: Random) -> float:
    return round(_CLOCK_WRAP_SECONDS - random.uniform(1, _BELOW_WRAP_SECONDS), 3)


def _wind_on(end: PlcEnd, now: float, random: Random) -> None:
    end.idle_seconds = _just_below_wrap(random) - now
    end.outbox.serial = SERIAL_WRAP - random.randrange(_BELOW_WRAP_MESSAGES)
    for sender in end.outbox.senders.values():
        sender.done = SEQ_WRAP - random.randint(1, _BELOW_WRAP_MESSAGES)
    for receiver in end.inbox.receivers.values():
        receiver.start_after(SEQ_WRAP - random.randint(1, _BELOW_WRAP_MESSAGES))
