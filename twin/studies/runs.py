"""The runs that studies measure."""

from collections.abc import Mapping

from twin.core.errors import TwinError
from twin.runtime.controller.summary import Summary
from twin.runtime.plant import Run, load_plant


def example_run(kind: str, keys: Mapping[str, object], seed: int = 0) -> Run:
    """The example plant of a kind, with ``keys`` of its cell set."""
    plant = load_plant(kind, [f"cells.{kind}.{key}={value}" for key, value in keys.items()])
    return Run(plant, seed, varied=False)


def checked_figures(summary: Summary, cell: str) -> dict[str, float]:
    """A run with a violation measures nothing, so it ends the study."""
    if summary["violations"]:
        raise TwinError(f"the study's run has a violation: {summary['violations'][0]['detail']}")
    return dict(summary["cells"][cell])
