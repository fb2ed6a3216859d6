"""The plant file: its tables, how it is loaded, and what makes one run of it."""

from twin.runtime.plant.loading import build_plant, load_plant
from twin.runtime.plant.run import Run
from twin.runtime.plant.tables import Plant

__all__ = ["Plant", "Run", "build_plant", "load_plant"]
