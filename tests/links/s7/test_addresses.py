"""Siemens addresses in bindings, tag lists and the exported data block."""

import re
from typing import Annotated, NamedTuple

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from tests.command_line import twin
from tests.links.rig import SORTER, link_config
from tests.plants import run_of
from twin.cells import NAMES
from twin.core.errors import InputError
from twin.core.signals import Channel, Layout, Signals
from twin.core.tags import Bool
from twin.files.taglists import SiteTag
from twin.links.drafts import draft
from twin.links.protocols import address_map
from twin.links.s7.exports import data_blocks
from twin.links.s7.notation import Location, parse
from twin.links.s7.reading import Reading

BOOT, LANE = "sorter.plc.boot", "sorter.diverter.divert.0.lane"
BARCODE, RELEASE = "sorter.scanner2.scan.0.barcode", "sorter.induction.wave.0.release"


def places(tags, **keys):
    addresses = address_map(link_config("s7", tags=tags, **keys), [SORTER])
    return {tag.name: place for _, tag, place in addresses.items()}


@pytest.mark.parametrize(
    ("written", "location", "printed"),
    [
        ("DB10.DBW4", ("DB", 10, 4, 2, None), "DB10.DBW4"),
        ("%db10.dbx0.1", ("DB", 10, 0, 1, 1), "DB10.DBX0.1"),
        ("DB10.DBD 8", ("DB", 10, 8, 4, None), "DB10.DBD8"),
        ("P#DB10.DBX20.0", ("DB", 10, 20, 1, 0), "DB10.DBX20.0"),
        ("%MW20", ("M", 0, 20, 2, None), "%MW20"),
        ("%IX0.1", ("I", 0, 0, 1, 1), "%I0.1"),
        ("E   12.7", ("I", 0, 12, 1, 7), "%I12.7"),
        ("AB4", ("Q", 0, 4, 1, None), "%QB4"),
    ],
)
def test_addresses_are_read_as_engineers_write_them(written, location, printed):
    assert (parse(written), str(parse(written))) == (location, printed)


@pytest.mark.parametrize(
    ("name", "binding", "kind", "width"),
    [
        (BOOT, {"address": "%MD4"}, "UDINT", 4),
        (BOOT, {"address": "%MW4"}, "UINT", 2),
        (BOOT, {"address": "%MD4", "type": "REAL"}, "REAL", 4),
        (BOOT, {"address": "DB1.DBX8.0", "type": "LINT"}, "LINT", 8),
        (LANE, {"address": "%QB4"}, "BYTE", 1),
        (RELEASE, {"address": "%Q4.1"}, "BOOL", 1),
        (BARCODE, {"address": "DB1.DBD2"}, "UDINT", 4),
        (BARCODE, {"address": "DB1.DBB2", "length": 20}, "S7STRING", 22),
        (BARCODE, {"address": "DB1.DBX2.0", "type": "STRING", "length": 20}, "STRING", 20),
    ],
)
def test_the_address_gives_the_type_unless_the_binding_does(name, binding, kind, width):
    place = places({name: binding})[name]
    assert (place.type, place.at.width) == (kind, width)


def test_a_ring_is_bound_with_a_stride_in_bytes():
    bound = places({"sorter.diverter.divert.*.lane": {"address": "DB10.DBW4", "stride": 20}})
    assert str(bound["sorter.diverter.divert.3.lane"]) == "DB10.DBW64"


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ({BOOT: {}}, "needs the key address"),
        ({BOOT: {"address": '"Sorter".Boot'}}, "no S7 address.*Names cannot be used"),
        ({BOOT: {"address": "DB10.DBX0.8"}}, "from .0 to .7"),
        ({BOOT: {"address": "M20"}}, "one of the sizes"),
        ({BOOT: {"address": "DB10.DBW4.1"}}, "both a size and a bit"),
        ({BOOT: {"address": "DB0.DBW4"}}, "numbered from 1"),
        ({BOOT: {"address": "%IW64:P"}}, "direct I/O"),
        ({BOOT: {"address": "DB1.DBD65534"}}, "ends beyond"),
        ({BOOT: {"address": "DB1.DBW4", "type": "DINT"}}, "write DB1.DBD4"),
        ({LANE: {"address": "%M0.0", "type": "INT"}}, "write %MW0"),
        ({RELEASE: {"address": "%MB0", "type": "BOOL"}}, "write %M0.0"),
        ({BOOT: {"address": "%MD4", "length": 4}}, "only a text"),
        ({BARCODE: {"address": "DB1.DBX2.1"}}, "starts at a whole byte"),
        ({LANE: {"address": "%IW0"}}, "overwrites its inputs"),
        ({"sorter.diverter.divert.*.lane": {"address": "%MW0"}}, "stride"),
        ({BOOT: {"address": "%MD20"}, LANE: {"address": "%MW23"}}, "overlaps"),
        ({BOOT: {"address": "%MD20"}, RELEASE: {"address": "%M21.3"}}, "overlaps"),
        ({BARCODE: {"address": "DB1.DBB0"}, LANE: {"address": "DB1.DBW32"}}, "overlaps.*34 bytes"),
        ({LANE: {"address": "DB100.DBW2"}}, "overlaps the layout's mark"),
    ],
)
def test_a_bad_binding_says_what_to_write(tags, cause):
    with pytest.raises(InputError, match=cause):
        places(tags)


locations = st.builds(Location, st.just("DB"), st.integers(1, 2), st.integers(0, 900), st.integers(1, 256))


@example([[Location("DB", 1, 0, 223)], [Location("DB", 1, 1, 222)]], 240)
@given(st.lists(st.lists(locations, max_size=4), max_size=25), st.sampled_from([240, 480, 960]))
def test_any_values_are_read_rightly_in_requests_that_fit(wanted, message_bytes):
    def held(at):
        return bytes((at.db * 7 + offset) % 251 for offset in range(at.offset, at.offset + at.width))

    reading = Reading(wanted, message_bytes)
    for spans in reading.requests:
        assert len(spans) <= 20 and 12 + 12 * len(spans) <= message_bytes
        assert 14 + sum(4 + span.width + span.width % 2 for span in spans) <= message_bytes
    spans = [span for request in reading.requests for span in request]
    assert reading.values(b"".join(map(held, spans))) == [list(map(held, group)) for group in wanted]
    for group, whole in zip(wanted, reading.whole, strict=True):
        assert not whole or any(all(within(span, each) for each in group) for span in spans)


def within(span, at):
    return span.db == at.db and span.offset <= at.offset <= span.offset + span.width - at.width


def offsets_in(source):
    """Lays the source out by the rules of a block that is not optimized. Offsets are in bits."""
    sizes = {"Bool": 1, "Byte": 8, "UInt": 16, "UDInt": 32, "DInt": 32, "Real": 32, "DWord": 32}

    def members(lines, path, at):
        while (line := next(lines)) != "END_STRUCT;":
            name, kind = (part.strip('"; ') for part in line.split(" : "))
            size = sizes.get(kind.partition(" ")[0], 34 * 8)
            at += -at % min(size, 16)
            if not kind.endswith("Struct"):
                found[".".join([*path[2:], name])] = int(path[0]), at
                at += size
                continue
            last, body = re.search(r"\.\.(\d+)", kind), list(until_its_end(lines))
            for index in range(int(last[1]) + 1) if last else [None]:
                at = members(iter(body), [*path, name, *[str(index)] * bool(last)], at)
        return at + -at % 16

    def until_its_end(lines, depth=1):
        while depth:
            yield (line := next(lines))
            depth += line.endswith("Struct") - (line == "END_STRUCT;")

    found = {}
    for db, text in re.findall(r'DATA_BLOCK "DB(\d+)".*? STRUCT\r\n(.*?)BEGIN', source, re.S):
        assert members((line.partition("//")[0].strip() for line in text.splitlines()), [db], 0) <= 8 * 65534
    return found


def assert_the_source_matches(layouts):
    addresses = address_map(link_config("s7", layouts), layouts)
    declared = offsets_in(data_blocks(addresses)[0])
    for _, tag, place in addresses.items():
        name = re.sub(r"^([^.]+\.[^.]+)\.(?=[^.]+\.)", r"\1_", tag.name)
        assert declared[name] == (place.at.db, 8 * place.at.offset), tag.name
    return addresses


@pytest.mark.parametrize("kind", NAMES)
def test_the_exported_block_puts_every_tag_at_its_address(kind):
    assert_the_source_matches(list(run_of(kind).plant.layouts.values()))


def test_bits_in_a_row_and_a_second_block_keep_their_addresses_too():
    class Lamps(NamedTuple):
        red: Annotated[Bool, "On"]
        green: Annotated[Bool, "On"]

    layouts = [Layout("lamps", Signals([], [Channel("mast", "show", Lamps, 2)]))]
    layouts += [Layout(f"cell-{number}", SORTER.signals) for number in range(24)]
    assert list(assert_the_source_matches(layouts).marks) == [100, 101]


def test_the_export_is_chosen_by_the_file_s_suffix_and_needs_an_s7_link(tmp_path):
    on_s7 = ("--set=links.plc.url=s7://127.0.0.1", "--set=links.plc.db=7")
    outcome = twin("tags", "export", "sorter", *on_s7, "-o", tmp_path / "sorter.db")
    assert outcome.code == 0 and "Generate blocks from source" in outcome.err
    assert (
        (tmp_path / "sorter.db")
        .read_text()
        .startswith("DATA_BLOCK \"DB7\"\n{ S7_Optimized_Access := 'FALSE' }")
    )
    assert "needs a link on s7" in twin("tags", "export", "sorter", "--format=db").err


@pytest.mark.parametrize(
    ("kind", "address", "binding"),
    [
        ("Int", "%MW20", {"address": "%MW20", "type": "INT"}),
        ("Bool", "%I0.1", {"address": "%I0.1", "type": "BOOL"}),
        ("Word", "DB10.DBW4", {"address": "DB10.DBW4", "type": "UINT"}),
        ("Float", "DB10.DBD4", {"address": "DB10.DBD4", "type": "REAL"}),
        ("Time", "%MD8", {"address": "%MD8", "type": "DINT"}),
        ("LReal", "%M8.0", {"address": "%MB8", "type": "LREAL"}),
        ("String[20]", "DB1.DBB2", {"address": "DB1.DBB2", "type": "S7STRING", "length": 20}),
        ("String", "DB1.DBB2", {"address": "DB1.DBB2", "type": "S7STRING", "length": 254}),
        ("Array[1..8] of Char", "DB1.DBB2", {"address": "DB1.DBB2", "type": "STRING", "length": 8}),
        ("Array[1..8] of Int", "DB1.DBW2", {}),
        ("DInt", "%MW20", {}),
        ("Timer", "%T1", {}),
        ("Int", "", {}),
    ],
)
def test_a_tag_list_s_siemens_addresses_become_bindings_that_load(kind, address, binding):
    (drafted,) = draft([SiteTag("Tag", kind, address, "", "tia-portal")], link_config("s7"), [SORTER], "")
    assert drafted.binding == binding
    if binding:
        name = BARCODE if "length" in binding else LANE.replace("divert.0", "confirm.0")
        assert str(places({name: binding})[name]) == binding["address"]


def test_a_real_tia_portal_export_is_drafted_whole(sample):
    options = ("--plant=sorter", "--set=links.plc.url=s7://127.0.0.1", "--json")
    tags = twin("tags", "import", sample("tia-portal-tags.xlsx"), *options).json["tags"]
    assert len(tags) == 52 and all(tag["binding"]["address"] == tag["address"] for tag in tags)
