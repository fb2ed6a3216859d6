import subprocess
import sys

import pytest

import twin
from tests.command_line import twin as command
from twin.core.errors import InputError


def test_simulate_returns_what_the_command_prints():
    keys = {"cells.sorter.lanes": 8, "cells.sorter.policy": "tracking", "cells.sorter.holds": ["*"]}
    ours = twin.simulate("sorter", set=keys, seed=4, duration=600)
    options = (
        "--set=cells.sorter.lanes=8",
        "--set=cells.sorter.policy=tracking",
        '--set=cells.sorter.holds=["*"]',
    )
    printed = command("simulate", "sorter", *options, "--seed=4", "--duration=10m", "--json").json
    assert ours["orders"]["completed"] > 0
    assert ours | {"wall_seconds": 0} == printed | {"wall_seconds": 0}


def test_a_script_needs_no_main_guard_and_importing_costs_no_library(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import sys, twin\n"
        "assert not {'pydantic', 'typer', 'subprocess'} & set(sys.modules)\n"
        "result = twin.compare('sorter', {'cells.sorter.lanes': [8, 12]}, seeds=2, duration='5m')\n"
        "print([row['settings'] for row in result['rows']])\n"
    )
    printed = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True).stdout
    assert printed == "[{'cells.sorter.lanes': '8'}, {'cells.sorter.lanes': '12'}]\n"


def test_a_soak_that_fails_is_a_result_and_bad_input_an_error(tmp_path):
    keys = {"soak.mix": 0, "soak.at_least": {"orders.completed": 10**6}}
    result = twin.soak("sorter", duration="2m", set=keys, keep=tmp_path)
    assert (result["ok"], result["failures"][0]["check"]) == (False, "threshold")
    with pytest.raises(InputError, match=r"cells\.sorter\.lanez: unknown key; did you mean 'lanes'"):
        twin.soak("sorter", set="cells.sorter.lanez=3")
