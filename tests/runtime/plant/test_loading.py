import contextlib
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.command_line import twin
from twin.core.errors import InputError
from twin.files import toml
from twin.runtime.plant import build_plant, load_plant
from twin.runtime.plant.faults import LINK_FAULTS, PLANT_FAULTS, possible_faults
from twin.runtime.plant.loading import PATTERNS_IN_WORDS, examples
from twin.runtime.plant.schema import plant_schema

PLANT = """\
[links.plc]  # Größe
url = "opc.tcp://127.0.0.1:4840"

[cells.sorter]
kind = "sorter"
link = "plc"
lanes = 14
"""
MINILOAD = PLANT.replace('"sorter"', '"miniload"').replace("lanes = 14\n", "")


@pytest.fixture
def saved(tmp_path):
    def save(content, name="plant.toml"):
        (path := tmp_path / name).parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lanes", "lnes", "line 7: cells.sorter.lnes: unknown key; did you mean 'lanes'?"),
        ("14", "0", "line 7: cells.sorter.lanes: should be greater than or equal to 1, not 0"),
        ("14", "true", "line 7: cells.sorter.lanes: should be a number, not true or false"),
        ("14", "", "line 7, column 9: not valid TOML"),
        (
            "14",
            "14\nholds = 'A*'",
            "line 8: cells.sorter.holds: should be a list in square brackets, not 'A*'",
        ),
        (
            "14",
            "14\nloop.gap_second = 3",
            "line 8: cells.sorter.loop.gap_second: unknown key; did you mean 'gap_s",
        ),
        ('"sorter"', '"sortr"', "line 5: cells.sorter.kind: unknown kind 'sortr'; did you mean 'sorter'?"),
        ('link = "plc"', "", "line 4: cells.sorter.link: missing"),
        ('"plc"', '"plk"', "line 6: cells.sorter.link: there is no link 'plk'; did you mean 'plc'?"),
        ("[cells.", "[cell.", "cells: missing"),
        (
            "14",
            '14\n[links.plc.tags]\n"sorter.plc.boot" = { nod = "i=1" }',
            """line 9: links.plc.tags."sorter.plc.boot".nod: unknown key; did you mean 'node'?""",
        ),
        (
            "14",
            '14\n[links.plc.tags]\n"sorter.plc.boot" = { node = "DB.Boot" }',
            """line 9: links.plc.tags."sorter.plc.boot": 'DB.Boot' is no node id""",
        ),
    ],
)
def test_a_mistake_gives_exit_2_with_file_place_and_cause(old, new, message, saved):
    path = saved(PLANT.replace(old, new))
    outcome = twin("check", path)
    assert outcome.code == 2 and outcome.err.startswith(f"error: {path}: {message}")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("cells.sorter.lanes=many", "with --set: cells.sorter.lanes: should be a valid integer"),
        (
            "cells.sortr.lanes=3",
            "--set: cells.sortr: is not in the plant, and a new one needs the key kind; did",
        ),
        ("links.plk.device_id=3", "a new one needs the key url; did you mean 'plc'?"),
        ("cells.sorter.lanes", "expected KEY=VALUE"),
        ("cells.sorter.lanes.x=1", "cells.sorter.lanes has no part 'x'"),
        ("cells.sorter.lanes=3\nx=1", "should be a valid integer"),
        ("@no-such.toml", "no-such.toml: cannot be read"),
    ],
)
def test_a_bad_override_is_blamed_on_the_option(override, message):
    outcome = twin("check", "sorter", "--set", override)
    assert outcome.code == 2 and message in outcome.err


MQTT, TELEGRAM = "links.plc.url=mqtt://127.0.0.1", "links.plc.url=telegram://127.0.0.1:2000"
MISFITS = {
    "cells": ["cells.9.kind=sorter"],
    "links": ["links.9.url=mqtt://127.0.0.1"],
    "class_shares": ["cells.miniload.class_shares={a=1}"],
    "client_id": [MQTT, 'links.plc.client_id=""'],
    "date": [TELEGRAM, 'links.plc.fields.time={width=8,date="today"}'],
    "label_format": ["links.plc.emulator.label_format=STX"],
    "template": [TELEGRAM, 'links.plc.tags."miniload.crane.job.aisle".template=AISLE'],
    "topic_prefix": [MQTT, "links.plc.topic_prefix=site/#"],
}


@pytest.mark.parametrize("key", PATTERNS_IN_WORDS)
def test_a_text_that_does_not_fit_its_pattern_is_explained_in_words(key):
    outcome = twin("check", "miniload", *(f"--set={each}" for each in MISFITS[key]))
    assert outcome.code == 2 and f"{PATTERNS_IN_WORDS[key]}, not '" in outcome.err


def test_every_key_with_a_pattern_has_words_for_it():
    def keys_with_patterns(schema, key=""):
        if isinstance(schema, dict):
            if isinstance(schema.get("pattern"), str) or "patternProperties" in schema:
                yield key
            for name, part in schema.items():
                if name == "properties":
                    for each in part:
                        yield from keys_with_patterns(part[each], each)
                elif name != "if":  # a condition refuses nothing
                    yield from keys_with_patterns(part, key)
        elif isinstance(schema, list):
            for part in schema:
                yield from keys_with_patterns(part, key)

    assert set(keys_with_patterns(plant_schema())) == PATTERNS_IN_WORDS.keys()


def test_an_unknown_fault_is_answered_with_every_fault_that_the_plant_has():
    outcome = twin("check", "plant", "--set", "faults=[{kind='xyzzy',at='1m'}]")
    listed = outcome.err.partition("choose from ")[2].strip().split(", ")
    own = {kind for kind, _ in possible_faults(load_plant("plant").cells)}
    assert set(listed) == {*own, *LINK_FAULTS, *PLANT_FAULTS}


def test_a_file_of_overrides_changes_only_its_keys_and_takes_the_blame_for_them(saved):
    file = saved("[cells.sorter]\nlanes = 16\ndemand.waves = 3\n", "site.toml")
    cell = load_plant("sorter", [f"@{file}", "cells.sorter.lanes=8"]).cells["sorter"]
    assert (cell.lanes, cell.demand.waves, cell.demand.profile) == (8, 3, "A")
    file = saved("[cells.sorter]\nlanes = -1\n", "site.toml")
    assert twin("check", "sorter", "--set", f"@{file}").err.startswith(
        f"error: {file}: line 2: cells.sorter.lanes"
    )


def test_a_bare_value_is_text_where_the_key_wants_text():
    link = load_plant("sorter", ["links.plc.url=mqtt://127.0.0.1", "links.plc.topic_prefix=1.50"]).links[
        "plc"
    ]
    assert link.topic_prefix == "1.50"


def test_a_path_starts_from_where_it_was_written(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant = saved(MINILOAD + 'stock = "stock.csv"', "plants/plant.toml")
    file = saved('cells.sorter.stock = "stock.csv"', "sites/site.toml")
    for overrides, folder in (
        ([], "plants"),
        ([f"@{file}"], "sites"),
        (["cells.sorter.stock=stock.csv"], ""),
    ):
        assert load_plant(plant, overrides).cells["sorter"].stock == tmp_path / folder / "stock.csv"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_marks_and_line_ends_change_nothing(encoding, line_end, saved):
    assert load_plant(saved(PLANT.replace("\n", line_end).encode(encoding))) == load_plant(saved(PLANT))


@pytest.mark.parametrize(
    "path",
    [r"C:\tables\new.csv", r"C:\Users\o'neil\certs", r"\\server\share\x.csv", r"site\trust", r"..\b #1\f"],
)
def test_a_windows_path_in_double_quotes_means_what_it_says(path):
    assert toml.parse(f'a = {{ b = "{path}" }} # "c\\d"', "")["a"]["b"] == path


def test_a_windows_path_finds_its_file_on_any_system(saved, tmp_path):
    plant = load_plant(saved(MINILOAD + r'stock = "tables\new.csv"'))
    assert plant.cells["sorter"].stock == tmp_path / "tables" / "new.csv"


@pytest.mark.parametrize(
    "value",
    [
        r'"C:\\tables\\new.csv"',
        r'"s=\"DB\".\"tag\""',
        r'"Gr\u00f6\u00dfe.csv"',
        r"""'"a\b"'""",
        '"""a\\n"b\\t" """',
    ],
)
def test_escapes_that_were_meant_stay_escapes(value):
    assert toml.parse(f"a = {value}", "") == tomllib.loads(f"a = {value}")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a = " + b"[" * 5000, "nested more than 16 deep"),
        (b"a" + b".a" * 100_000 + b" = 1", "nested more than 16 deep"),
        (b"[a" + b".a" * 100_000 + b"]", "nested more than 16 deep"),
        (b"a = " + b'"\\' * 200_000, "not valid TOML"),
        (b"a = " + b"9" * 5000, "not valid TOML"),
        (b"#" * (toml.MAX_BYTES + 1), "larger than the limit of 16 MB"),
        ("a =\u00a01".encode(), "a no-break space"),
        (b'\na = "\xf6"', "line 2: is not UTF-8"),
        (b'a = "C:\\certs\\"\n', "a Windows path is safest in single quotes"),
    ],
    ids=range(9),
)
def test_a_file_beyond_reason_is_refused(content, message, saved):
    with pytest.raises(InputError) as caught:
        load_plant(saved(content))
    assert message in str(caught.value)


@pytest.mark.parametrize("name", ["x" * 5000, "a\0b", "", "sortr"], ids=range(4))
def test_a_name_that_is_no_plant_is_bad_input(name):
    assert twin("check", name).code == 2


@contextlib.contextmanager
def works_or_explains():
    try:
        yield
    except InputError as error:
        assert error.cause and error.file and "Error" not in error.cause


ODD = [
    "",
    "0",
    "-1",
    "1e308",
    "nan",
    "inf",
    "true",
    "[]",
    "{}",
    "[[1]]",
    "[{}]",
    "{a=1}",
    "2025-01-31",
    "'",
    '"\\u0000"',
]
ODD += ["9" * 400, "1e-320", "~nobody/x", "a:b", ":", "²", "sorter", "plc"]
KEYS = {
    name: [toml.join_key(key) for key, _ in toml.leaves(load_plant(name).document())] for name in examples()
}


@given(st.sampled_from(sorted(examples())), st.data())
def test_a_damaged_plant_file_loads_or_is_explained(name, data):
    text = examples()[name].read_text("utf-8")
    for _ in range(data.draw(st.integers(1, 3))):
        at, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 12))
        text = text[:at] + data.draw(st.sampled_from([*ODD, *'\n[].="\\#\0'])) + text[at + cut :]
    with works_or_explains():
        build_plant(toml.parse(text, "plant.toml"), text=text)


@given(st.sampled_from(sorted(examples())), st.sampled_from(ODD), st.data())
def test_any_value_for_any_key_loads_or_is_explained(name, value, data):
    key = data.draw(st.sampled_from(KEYS[name])).rsplit(".", data.draw(st.sampled_from([0, 0, 0, 1, 2])))[0]
    with works_or_explains():
        load_plant(name, [key + data.draw(st.sampled_from(["", "", "", ".0", ".x", '.""'])) + f"={value}"])


BINDINGS = {
    "opc.tcp": st.fixed_dictionaries(
        {
            "node": st.lists(st.sampled_from([*"nsuigb=;9²\0", "ns=2;", "nsu=", "{slot}", "9" * 5000])).map(
                "".join
            )
        }
    ),
    "modbus": st.fixed_dictionaries(
        {"address": st.sampled_from([0, 1, 9999, 40001, 65535, 465536, 10**30])},
        optional={
            "stride": st.sampled_from([1, 10**9]),
            "bit": st.integers(0, 16),
            "length": st.integers(0, 247),
            "table": st.sampled_from(["coil", "input"]),
            "type": st.sampled_from(["BOOL", "REAL", "STRING"]),
            "scale": st.sampled_from([0, 1e-320, -1]),
        },
    ),
    "mqtt": st.fixed_dictionaries(
        {"topic": st.text("a/#+{}\0", max_size=5), "field": st.text("a.0", max_size=4)}
    ),
}


@given(
    st.sampled_from(sorted(BINDINGS)),
    st.sampled_from(["sorter.plc.boot", "sorter.scanner2.scan.*.barcode", "sorter.plc", "*.*.*", "."]),
    st.data(),
)
def test_a_damaged_address_binds_or_is_explained(scheme, tag, data):
    plant = tomllib.loads(PLANT)
    plant["links"]["plc"] = {"url": f"{scheme}://127.0.0.1", "tags": {tag: data.draw(BINDINGS[scheme])}}
    with works_or_explains():
        build_plant(plant)
