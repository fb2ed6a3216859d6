"""The exports that have no header row, or are XML. Each file is made up, to its format's layout."""

import pytest

from tests.plants import run_of
from twin.core.errors import InputError
from twin.files.taglists import read_tag_list
from twin.links import drafts
from twin.links.opcua.exports import nodeset_xml
from twin.links.protocols import address_map, read_link

BLOCK = """TYPE "Lane"
   STRUCT
      Full : Bool;
      Count : DInt;
   END_STRUCT;
END_TYPE
DATA_BLOCK "Line"
{ S7_Optimized_Access := 'FALSE' }
VERSION : 0.1
NON_RETAIN
   STRUCT
      Run { ExternalWritable := 'False'} : Bool := TRUE;   // Belt on
      "Eye 1" : Bool;
      Mode : Byte;
      Code : String[5] := 'a;b';
      Speed : Real;
      Lanes : Array[1..2] of "Lane";
      Flags : Array[0..2] of Bool;
      Last : Byte;
   END_STRUCT;
BEGIN
END_DATA_BLOCK
"""
L5X = """<RSLogix5000Content><Controller><Tags>
<Tag Name="Io" DataType="INT" Dimensions="4">
<Comments><Comment Operand="[1].2"><![CDATA[Eye]]></Comment></Comments></Tag>
<Tag Name="Delay" DataType="TIMER"/></Tags>
<Programs><Program Name="Sort"><Tags><Tag Name="Lane" AliasFor="Io[3]"/></Tags></Program></Programs>
</Controller></RSLogix5000Content>"""


def listed(path, **options):
    return [(tag.name, tag.type, tag.address) for tag in read_tag_list(path, **options)]


def test_a_standard_block_gives_each_member_its_offset(saved):
    assert [(name, address) for name, _, address in listed(saved(BLOCK), block=7)] == [
        ("Run", "DB7.DBX0.0"),
        ("Eye 1", "DB7.DBX0.1"),
        ("Mode", "DB7.DBB1"),
        ("Code", "DB7.DBB2"),
        ("Speed", "DB7.DBD10"),
        ("Lanes[1].Full", "DB7.DBX14.0"),
        ("Lanes[1].Count", "DB7.DBD16"),
        ("Lanes[2].Full", "DB7.DBX20.0"),
        ("Lanes[2].Count", "DB7.DBD22"),
        ("Flags[0]", "DB7.DBX26.0"),
        ("Flags[1]", "DB7.DBX26.1"),
        ("Flags[2]", "DB7.DBX26.2"),
        ("Last", "DB7.DBB28"),
    ]
    assert read_tag_list(saved(BLOCK))[0].description == "Belt on"


def test_an_optimized_block_has_node_ids_but_no_addresses(saved):
    remarks = []
    tags = read_tag_list(saved(BLOCK.replace("'FALSE'", "'TRUE'")), remark=remarks.append)
    assert {tag.address for tag in tags} == {""}
    assert "Optimized block access" in remarks[0]
    drafted = drafts.draft(tags, read_link({"url": "opc.tcp://127.0.0.1"}), [], "")
    assert drafted[6].binding["node"].endswith(';s="Line"."Lanes"[1]."Count"')


def test_nothing_is_placed_behind_a_type_of_unknown_size(saved):
    addresses = [address for _, _, address in listed(saved(BLOCK.replace(": Real", ': "Drive"')))]
    assert addresses[3:6] == ["DB1.DBB2", "", ""]


def test_a_damaged_block_is_refused_at_its_line(saved):
    with pytest.raises(InputError, match="line 14: expected :"):
        read_tag_list(saved(BLOCK.replace("Mode :", "Mode")))


def test_a_block_cut_anywhere_is_read_or_refused(saved):
    outcomes = set()
    for end in range(len(BLOCK)):
        try:
            outcomes.add(len(read_tag_list(saved(BLOCK[:end]))))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"refused", 13}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        '"Tür","%Q2.1","Bool","True","True","False","Gate","","True" \r\n  \r\n',
        '"Tür                     ","A       2.1 ","Bool      ","Gate   "\r\n',
        f"126,{'Tür':24}{'A       2.1':12}{'Bool':10}{'Gate':80}\r\n",
        "<?xml version='1.0' encoding='cp1252'?>"
        "<Tagtable><Tag type='Bool' remark='Gate' addr='%Q2.1'>Tür</Tag></Tagtable>",
    ],
)
def test_siemens_lists_are_read_however_they_are_encoded(saved, text, encoding):
    (tag,) = read_tag_list(saved(text.encode(encoding)))
    assert (tag.name, tag.type, tag.address, tag.description) == ("Tür", "Bool", "%Q2.1", "Gate")


def test_l5x_gives_commented_elements_and_aliases_and_binds_no_structure(saved):
    tags = read_tag_list(saved(L5X))
    drafted = drafts.draft(tags, read_link({"url": "opc.tcp://127.0.0.1"}), [], "ns=2;s=")
    assert [(each.tag.address, each.tag.type, bool(each.binding)) for each in drafted] == [
        ("Io", "INT[4]", False),
        ("Io[1].2", "BOOL", True),
        ("Delay", "TIMER", False),
        ("Program:Sort.Lane", "INT", True),
    ]


def test_a_factory_io_list_is_drafted_for_modbus(saved):
    tags = read_tag_list(
        saved("Name,Type,Data Type,Address\nEye,Input,Bool,Input 3\nSet,Output,Int,Holding Reg 2\n")
    )
    assert drafts.likely_protocol(tags) == "modbus"
    assert [
        each.binding for each in drafts.draft(tags, read_link({"url": "modbus://127.0.0.1"}), [], "")
    ] == [
        {"address": 3, "table": "discrete", "type": "BOOL"},
        {"address": 2, "type": "INT"},
    ]


def test_our_own_nodeset_binds_every_tag_again(saved):
    config, layouts = read_link({"url": "opc.tcp://127.0.0.1"}), list(run_of("sorter").plant.layouts.values())
    addresses = address_map(config, layouts)
    drafted = drafts.draft(read_tag_list(saved(nodeset_xml(addresses)[0])), config, layouts, "")
    bound = {each.matches[0]: each.binding["node"] for each in drafted if each.certain}
    assert bound == {tag.name: str(node) for _, tag, node in addresses.items()}


def test_a_list_in_another_code_page_is_remarked_on_and_can_be_named(saved):
    path, remarks = saved("name,type,address\nPełny,Word,1\n".encode("cp1250")), []
    read_tag_list(path, remark=remarks.append)
    assert "--encoding" in remarks[0]
    assert listed(path, encoding="cp1250")[0][0] == "Pełny"


@pytest.mark.parametrize(
    ("content", "name", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><Tagtable><Tag>&b;</Tag></Tagtable>', "a.xml", "document type"),
        ("<Tagtable>" + "<a>" * 500, "a.xml", "nested 200 deep"),
        ("<Project/>", "a.xml", "unknown kind, <Project>; use TIA Portal's"),
        (b"\x01\0\x02binary", "line.ACD", "export from Logix Designer as L5X"),
    ],
)
def test_what_cannot_be_read_says_why_or_which_export_to_use(saved, content, name, cause):
    with pytest.raises(InputError, match=cause):
        read_tag_list(saved(content, name))
