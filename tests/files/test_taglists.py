from dataclasses import astuple

import pytest

from twin.core.errors import InputError
from twin.files.taglists import SiteTag, read_tag_list

LOGIX = """\
remark,"CSV-Import-Export"
remark,"Owner = Zoë"
0.3
TYPE,SCOPE,NAME,DESCRIPTION,DATATYPE,SPECIFIER,ATTRIBUTES
TAG,,Lanes,"Füllung$N$Qfull$Q, 5$$ $20AC","DINT[12]","","(RADIX := Decimal, Constant := false)"
COMMENT,,Lanes,"Reject lane",,"Lanes[0]"
ALIAS,,Eye,"","","Local:1:I.Data.3","(RADIX := Decimal)"
ALIAS,,Speed,"","","Drive:I.Feedback",""
TYPE,SCOPE,NAME,DESCRIPTION,DATATYPE,SPECIFIER,ATTRIBUTES
TAG,Sorter,Step,"","INT","",""
ALIAS,Sorter,Reject,"","","lanes[0]",""
TAG,Divert:AOI,Timer,"","TIMER","",""
TYPE,SCOPE,ROUTINE,COMMENT,OWNING_ELEMENT,LOCATION
RCOMMENT,Sorter,Main,"Start the belt","OTE(Run)","0"
"""


def test_a_rockwell_export_gives_its_tags_and_aliases(saved):
    tags = read_tag_list(saved(LOGIX.replace("\n", "\r\n").encode("latin-1")))
    assert [astuple(tag)[:5] for tag in tags] == [
        ("Lanes", "DINT[12]", "Lanes", 'Füllung\n"full", 5$ €', "rockwell"),
        ("Lanes[0]", "DINT", "Lanes[0]", "Reject lane", "rockwell"),
        ("Eye", "BOOL", "Eye", "", "rockwell"),
        ("Speed", "", "Speed", "", "rockwell"),
        ("Step", "INT", "Program:Sorter.Step", "", "rockwell"),
        ("Reject", "DINT", "Program:Sorter.Reject", "", "rockwell"),
    ]


def test_a_kepware_export_keeps_a_coils_leading_zeros(saved):
    text = 'Tag Name;Address;Data Type;Description\n"Total";"000001";Boolean;"Zähler"\n'
    assert read_tag_list(saved(text.encode("utf-16"))) == [
        SiteTag("Total", "Boolean", "000001", "Zähler", "kepware")
    ]


def test_a_tia_portal_export_is_told_from_its_headers(workbook):
    path = workbook(
        Tags=[
            ["Name", "Path", "Data Type", "Logical Address", "Comment"],
            ["Belt (+)", "Default", "Bool", "%Q0.1", "Forward"],
            ["Total count", "Default", "Int"],
        ],
        Constants=[["Name", "Path", "Data Type", "Value"], ["Lanes", "Default", "Int", 12]],
    )
    assert read_tag_list(path) == [
        SiteTag("Belt (+)", "Bool", "%Q0.1", "Forward", "tia-portal"),
        SiteTag("Total count", "Int", "", "", "tia-portal"),
    ]


def test_a_list_typed_by_hand_is_read(saved):
    assert read_tag_list(saved("tag,type,address\nScan,int,ns=2;s=Scan\n")) == [
        SiteTag("Scan", "int", "ns=2;s=Scan", "", "plain")
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("order,sku\n1,a\n", "no name column"),
        ("name,type\na,int\n", "no address column"),
        ("Tag Name,Address,Data Type\n", "no tags"),
        ("Tag Name,Address,Data Type\na,,Word\n", "line 2, column 'Address': is empty"),
    ],
)
def test_a_bad_tag_list_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_tag_list(saved(text))


@pytest.mark.parametrize(
    ("name", "count", "source"),
    [("tia-portal-tags.xlsx", 52, "tia-portal"), ("kepware-modbus-tags.csv", 20, "kepware")],
)
def test_real_exports_import_whole(sample, name, count, source):
    tags = read_tag_list(sample(name))
    assert len(tags) == len({tag.name for tag in tags}) == count
    assert all(tag.type and tag.address and tag.source == source for tag in tags)
