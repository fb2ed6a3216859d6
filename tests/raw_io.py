"""The equipment with no socket, and the example PLC program."""

import importlib.util
import tomllib
from pathlib import Path

from plc_emulators.raw_io.cycle import IoEmulator
from plc_emulators.raw_io.judge import Judge
from twin.runtime.plant import Run, load_plant
from twin.runtime.plant.raw_io import raw_io

EXAMPLES = Path(__file__).parents[1] / "examples"
BY_LABEL = EXAMPLES / "by_label.toml"

_spec = importlib.util.spec_from_file_location("conveyor_plc", EXAMPLES / "conveyor_plc.py")
example = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(example)


def example_program(point_type=example.Point, program_type=example.Program):
    return type("Variant", (program_type,), {"point_type": point_type})(tomllib.loads(BY_LABEL.read_text()))


class Bench:
    """Tags are named without their cell. The wall's clock is ours to set."""

    def __init__(self, *overrides, plant=BY_LABEL, seconds=30.0, seed=0):
        self.run = Run(load_plant(plant, overrides), seed, None, seconds)
        self.emulator = IoEmulator(self.run, raw_io(self.run.plant, client=False), strict=True)
        self.judge, self.clock = Judge(self.emulator), 0.0
        ((self.link, self.addresses),) = self.emulator.io.links.items()
        (self.floor,) = self.emulator.floors.values()

    @property
    def inputs(self):
        return {tag.name.partition(".")[2]: value for tag, value in self.floor.inputs.shown.items()}

    @property
    def verdict(self):
        return self.judge.verdict

    def write(self, outputs):
        for block in self.addresses.outputs:
            self.emulator.see(
                block, tuple(outputs.get(tag.name.partition(".")[2], False) for tag in block.tags)
            )
        self.emulator.hear(self.link)
        self.emulator.scan(self.clock)

    def wait(self, seconds, outputs=None):
        """In small steps, since a large one is a lapse. Without ``outputs`` the PLC is silent."""
        for _ in range(round(seconds / 0.01)):
            if outputs is not None:
                self.write(outputs)
            self.clock += 0.01
            self.emulator.scan(self.clock)

    def drive(self, program, until=lambda: False):
        while self.verdict is None and not until():
            self.write(program.scan(self.inputs, self.clock))
            self.wait(0.02)
        return self.verdict
