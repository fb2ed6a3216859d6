"""A fault of the soak: another controller has a cell while ours is cut off."""

from twin.runtime.simulation.incidents import Incident
from twin.runtime.simulation.virtual_plc import VirtualPlc


def visit(plc: VirtualPlc, incident: Incident) -> None:
    """It commands nothing, which is the hardest case: only the PLC's count of serials shows it."""

    def come_and_go(name: str) -> None:
        end = plc.ends[name]
        for heartbeat, controller in enumerate((0, 2**31 + 1, 0)):
            end.see(end.layout.controller, (controller, heartbeat), 0.0)

    plc.take_down(incident.target, incident.seconds, incident.random(plc.run.seed), come_and_go)
