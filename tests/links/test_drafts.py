import re
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.command_line import twin
from tests.links.rig import SORTER
from twin.files.taglists import SiteTag
from twin.links.drafts import as_toml, draft
from twin.links.opcua.addresses import Node
from twin.links.protocols import read_link

PREFIX = "ns=2;s=Line."


def drafted(name, type="DINT", address="", source="rockwell", scheme="opc.tcp", **keys):
    config = read_link(dict(url=f"{scheme}://127.0.0.1", **keys))
    return draft([SiteTag(name, type, address or name, "", source)], config, [SORTER], PREFIX)[0]


def uncommented(text):
    """The bindings, once a person has named each line and removed its #."""
    numbers = iter(range(10**6))
    text = re.sub(r'^# "[^"]*" =', lambda _: f'"a.b.{next(numbers)}" =', text, flags=re.M)
    return list(tomllib.loads(text)["links"]["plc"]["tags"].values())


@pytest.mark.parametrize(("name", "count"), [("tia-portal-tags.xlsx", 52), ("kepware-modbus-tags.csv", 20)])
def test_real_exports_import_whole(name, count, sample):
    tags = twin("tags", "import", sample(name), "--json").json["tags"]
    assert len({tag["name"] for tag in tags}) == count
    assert all(tag["type"] and tag["address"] for tag in tags)
    bindings = uncommented(twin("tags", "import", sample(name)).out)
    assert (
        len({Node.parse(each["node"]) if "node" in each else each["address"] for each in bindings}) == count
    )


def test_a_rockwell_export_becomes_node_ids_under_a_prefix(tmp_path):
    file = tmp_path / "tags.csv"
    header = "remark,x\r\n0.3\r\nTYPE,SCOPE,NAME,DESCRIPTION,DATATYPE,SPECIFIER,ATTRIBUTES\r\n"
    file.write_bytes(f'{header}TAG,Main,DivertDest,"Größe$Nzwei",DINT,,\r\n'.encode("latin-1"))
    outcome = twin("tags", "import", file, "--plant", "sorter", "--prefix", PREFIX)
    assert '# "sorter.diverter.divert.lane" = { node = "ns=2;s=Line.Program:Main.DivertDest" }' in outcome.out
    assert "Größe zwei" in outcome.out and "0 bound, 1 suggested" in outcome.err


@pytest.mark.parametrize(
    ("name", "type", "matches", "certain"),
    [
        ("Sorter_Scanner2_Scan_3_Barcode", "STRING", ["sorter.scanner2.scan.3.barcode"], True),
        ("sorter.plc.time_tag", "UDINT", ["sorter.plc.time"], True),
        ("Scanner2Label", "STRING", ["sorter.scanner2.scan.barcode"], False),
        ("Scanner2Label", "DINT", [], False),
        ("Diverter_Lane", "INT", ["sorter.diverter.confirm.lane", "sorter.diverter.divert.lane"], False),
        ("Counter_1", "DINT", [], False),
        ("Emergency_stop", "BOOL", [], False),
    ],
)
def test_only_our_own_name_is_bound_and_the_rest_is_suggested(name, type, matches, certain):
    result = drafted(name, type)
    assert (result.matches, result.certain) == (matches, certain)


def test_a_tag_that_is_bound_already_is_not_bound_again():
    assert not drafted("sorter.plc.boot", tags={"sorter.plc.boot": {"node": "ns=2;i=1"}}).certain


@pytest.mark.parametrize(
    ("type", "address", "base", "binding"),
    [
        ("Word", "40001", None, {"address": 0, "type": "UINT"}),
        ("Float", "300010", 1, {"address": 10, "table": "input", "type": "REAL"}),
        ("Boolean", "400002.15", "modicon", {"address": 40002, "bit": 15}),
        ("Boolean", "000003", 0, {"address": 2, "table": "coil", "type": "BOOL"}),
        ("Double", "40001", None, {"address": 0, "type": "LREAL"}),
        ("Word Array", "40001 [4]", None, {}),
        ("Word", "40000", None, {}),
        ("Word", "DB1,W0", None, {}),
    ],
)
def test_modbus_addresses_are_counted_as_the_link_counts_them(type, address, base, binding):
    assert drafted("Tag", type, address, "kepware", "modbus", address_base=base).binding == binding


TEXT = st.text(st.sampled_from("4013.HL\"'\\#\n\x7f\u2028é =;sn{}"), max_size=12)


@given(TEXT, TEXT, TEXT, st.sampled_from(["tia-portal", "kepware", "rockwell", "plain"]))
def test_no_name_or_address_can_break_out_of_its_line(name, address, description, source):
    for scheme in ("opc.tcp", "modbus", "mqtt"):
        config = read_link({"url": f"{scheme}://127.0.0.1"})
        (result,) = draft([SiteTag(name, "Word", address, description, source)], config, [], PREFIX)
        text = as_toml([result], "plc", [])
        assert tomllib.loads(text) == {"links": {"plc": {"tags": {}}}}
        assert uncommented(text) == ([result.binding] if result.binding else [])
        read_link({"url": config.url, "tags": {"a.b.c": result.binding}})


def test_drafts_never_replace_a_file(tmp_path):
    file = tmp_path / "tags.csv"
    file.write_text("name,type,address\na,INT,1\n")
    assert twin("tags", "import", file, "-o", file).code == 2
    assert file.read_text().startswith("name,")


def test_tags_that_the_link_cannot_bind_lead_to_one_that_can(sample):
    modbus = "--set=links.plc.url=modbus://127.0.0.1"
    outcome = twin("tags", "import", sample("tia-portal-tags.xlsx"), "--plant", "sorter", modbus)
    assert "a link whose URL begins with opc.tcp:// or s7://" in outcome.out
    assert "remove the #" not in outcome.out and "0 suggested" in outcome.err
