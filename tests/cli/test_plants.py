import subprocess
import sys
import tomllib
from importlib.util import find_spec

import pytest

from tests.command_line import twin
from twin.runtime.plant import load_plant
from twin.runtime.plant.loading import examples


@pytest.mark.parametrize("name", examples())
def test_init_writes_a_commented_plant_that_passes_the_check(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert twin("init", name).code == 0
    assert (tmp_path / f"{name}.toml").read_text("utf-8").startswith("#")
    assert list(twin("check", f"{name}.toml", "--json").json["cells"]) == list(load_plant(name).cells)


def test_init_never_overwrites_and_suggests_a_kind(tmp_path):
    (mine := tmp_path / "mine.toml").write_text("my work")
    assert twin("init", "sorter", "-o", mine).code == 2 and mine.read_text() == "my work"
    assert "did you mean 'sorter'?" in twin("init", "sortr").err


def test_check_says_what_the_plant_and_its_orders_hold(tmp_path):
    (orders := tmp_path / "orders.csv").write_text("order,sku,quantity\n1,A1,1\n1,A2,0\n2,B1,1\n")
    bound = 'links.plc.tags."sorter.diverter.divert.*.lane".node=ns=3;s=Lane{slot}'
    outcome = twin(
        "check", "sorter", "--orders", orders, "--set", bound, "--set", 'cells.sorter.holds=["A*"]'
    )
    assert outcome.out.splitlines() == [
        "sorter is valid.",
        "  link plc: opc.tcp://127.0.0.1:4840, 615 tags, 8 of them bound",
        "    sorter cell: sorter",
        "  orders: 2 in 3 lines, 1 skipped",
        "    1 would be held, for a SKU that no cell holds",
        "  a shadow of sorter can compare all decisions",
    ]


def test_check_names_the_columns_that_the_rules_read(tmp_path):
    (orders := tmp_path / "orders.csv").write_text("order,sku,Carrier,colour\n1,A1,North,red\n")
    arguments = ("check", "conveyor", "--orders", orders)
    assert "    columns taken as attributes, for the rules: carrier" in twin(*arguments).out.splitlines()
    assert twin(*arguments, "--json").json["orders"]["attributes"] == ["carrier"]


def test_check_reads_the_order_file_and_the_tables_that_a_cell_names(tmp_path):
    (broken := tmp_path / "broken.csv").write_text("order,sku,quantity\n1,A,many\n")
    for arguments in (
        ("sorter", "--orders", broken),
        ("miniload", "--set", f"cells.miniload.stock={broken}"),
    ):
        outcome = twin("check", *arguments)
        assert outcome.code == 2 and outcome.err.startswith(f"error: {broken}: ")


def test_check_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "twin", "check", "plant"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pydantic" in imported
    assert not imported & {"numpy", "numba", "highspy", "openpyxl", "asyncua", "pymodbus", "paho", "fastapi"}


@pytest.fixture(scope="module")
def validator(missing):
    if not find_spec("jsonschema"):
        missing("jsonschema is not installed")
    from jsonschema import Draft202012Validator

    schema = twin("schema").json
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


@pytest.mark.parametrize("name", examples())
def test_the_schema_accepts_each_example_and_all_its_defaults(name, validator):
    validator.validate(tomllib.loads(examples()[name].read_text("utf-8")))
    validator.validate(load_plant(name).document())


@pytest.mark.parametrize(
    "keys", [{"lanes": 0}, {"lane": 3}, {"kind": "miniload"}, {"demand": {"profile": "E"}}]
)
def test_the_schema_judges_a_cell_by_its_kind(keys, validator):
    plant = tomllib.loads(examples()["sorter"].read_text("utf-8"))
    plant["cells"]["sorter"] |= keys
    assert not validator.is_valid(plant)


def test_check_names_the_orders_that_a_run_would_hold_or_refuse(tmp_path):
    orders, stock = tmp_path / "orders.csv", tmp_path / "stock.csv"
    orders.write_text("order,sku,aisle,position\nA,cog,1,1\nB,rim,99,1\nC,cog,1,1\nC,cog,1,1\nD,cog,1,999\n")
    stock.write_text("sku,face\ncog,1\n")
    keys = ("--set", f"cells.brigade.stock={stock}", "--set", "cells.brigade.capacity=1")
    foreseen = twin("check", "brigade", "--orders", orders, *keys, "--json").json["orders"]["would_be_held"]
    assert [each["order"] for each in foreseen] == ["B", "C"]
    assert foreseen == twin("simulate", "brigade", "--orders", orders, *keys, "--json").json["held"]
    refusal = twin("check", "aisles", "--orders", orders).err
    assert "order B" in refusal
    assert refusal.rstrip().endswith("either: D")
