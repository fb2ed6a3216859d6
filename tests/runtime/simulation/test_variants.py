import json
from statistics import fmean

import pytest
from typer.testing import CliRunner

from tests.plants import run_of
from twin.cells import NAMES
from twin.cli.app import app_for
from twin.core.errors import InputError
from twin.runtime.simulation import jobs, simulate
from twin.runtime.simulation.variants import Variant, combinations, compare, interval


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    monkeypatch.setattr(jobs, "_cores", lambda: 1)


def twin_compare(*options):
    arguments = ["compare", "sorter", "--set", "cells.sorter.demand.waves=2", *options]
    return CliRunner().invoke(app_for(), arguments, catch_exceptions=False).stdout


def test_each_variant_runs_on_the_same_seeds_as_simulate_would():
    result = json.loads(
        twin_compare("--vary", "cells.sorter.lanes=4,12", "--seeds", "3", "--seed", "7", "--json")
    )
    few, many = (
        [simulate(run_of("sorter", seed=seed, lanes=lanes, demand__waves=2)) for seed in (7, 8, 9)]
        for lanes in (4, 12)
    )
    few, many = ([summary["cells"]["sorter"]["throughput_ratio"] for summary in runs] for runs in (few, many))
    first, second = result["rows"]
    assert (first["values"], second["values"], first["difference"]) == (few, many, None)
    assert second["difference"] == pytest.approx(fmean(many) - fmean(few))
    assert second["difference_interval"] == interval([b - a for a, b in zip(few, many, strict=True)])


def test_the_table_says_what_differs_and_one_seed_claims_nothing():
    varied = ("--vary", "cells.sorter.lanes=12,3,12")
    table = twin_compare(*varied, "--seeds", "3")
    assert "lower" in table
    assert "same" in table
    assert "lower" not in twin_compare(*varied, "--seeds", "1")


@pytest.mark.parametrize(
    ("count", "quantile"), [(2, 12.706), (3, 4.303), (6, 2.571), (11, 2.228), (121, 1.980)]
)
def test_intervals_match_the_table_of_students_t(count, quantile):
    low, high = interval([count] + [0] * (count - 1))  # its mean and its standard error are both 1
    assert (low, high) == pytest.approx((1 - quantile, 1 + quantile), abs=1e-3)


def test_values_are_split_outside_brackets_and_quotes():
    assert combinations(["a=[1,2],'x,y'", "b=1, 2"]) == [
        {"a": a, "b": b} for a in ("[1,2]", "'x,y'") for b in "12"
    ]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--vary", "cells.sorter.lanes"], "expected KEY=A,B"),
        (["--vary", "cells.sorter.lanes=4,,8"], "expected KEY=A,B"),
        (["--vary", "seed=1", "--vary", "seed=2"], "given twice"),
        (["--vary", "cells.sorter.lanes=4,many"], "with --vary: cells.sorter.lanes"),
        (["--vary", "cells.sorter.lanes=4", "--metric", "sorter.stall"], "did you mean 'sorter.stalls'"),
    ],
)
def test_bad_options_are_refused(options, complaint):
    with pytest.raises(InputError, match=complaint):
        twin_compare(*options)


@pytest.mark.parametrize("kind", NAMES)
def test_every_kind_of_cell_has_a_default_metric_of_its_own(kind):
    (row,) = compare([Variant({}, run_of(kind, seconds=1))], [0])["rows"]
    assert row["metric"].startswith(f"{kind}.")
