"""Siemens' lists without a header: TIA Portal's .sdf and .xml, and STEP 7's .asc and .sdf."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from twin.core.errors import InputError
from twin.files.taglists.tag import SiteTag

SDF = re.compile(r'"[^"\r\n]+","(%[A-Z]+[\d.]+[^"]*|[A-Z]{1,4} +[\d.]+ *)",')
ASC = re.compile(r"126,.{24}[A-Z]")

_ASC_FIELDS = (slice(4, 28), slice(28, 40), slice(40, 50), slice(50, None))
_OPERAND = re.compile(r"%?P?([EAIQM])([XBWD]?) *(\d+(?:\.[0-7])?)")
_IN_ENGLISH = {"E": "I", "A": "Q"}


def sdf_tags(path: Path, text: str) -> Iterator[SiteTag]:
    reader = csv.reader(map(str.strip, text.splitlines()), strict=True)
    try:
        for cells in filter(any, reader):
            if len(cells) < 3:
                raise InputError("needs a name, an address and a type", path, f"line {reader.line_num}")
            name, address, data_type, *rest = map(str.strip, cells)
            if len(rest) > 1:  # three flags for the HMI stand before the comment
                yield SiteTag(name, data_type, _address(address), "".join(rest[3:4]), "tia-portal")
            else:
                yield SiteTag(name, data_type, _address(address), "".join(rest), "step7")
    except csv.Error:
        raise InputError("a quote is out of place", path, f"line {reader.line_num}") from None


def asc_tags(path: Path, text: str) -> Iterator[SiteTag]:
    for number, line in enumerate(text.splitlines(), 1):
        if ASC.match(line):
            name, address, data_type, comment = (" ".join(line[field].split()) for field in _ASC_FIELDS)
            yield SiteTag(name, data_type, _address(address), comment, "step7")
        elif line.strip():
            cause = "is not a symbol: expected 126, and then a name of 24 characters and an address"
            raise InputError(cause, path, f"line {number}")


def tag_table(root: Element) -> Iterator[SiteTag]:
    for tag in root.iter("Tag"):
        name, address = (tag.text or "").strip(), _address(tag.get("addr", ""))
        yield SiteTag(name, tag.get("type", ""), address, tag.get("remark", ""), "tia-portal")


def openness_tags(root: Element) -> Iterator[SiteTag]:
    for tag in root.iter("SW.Tags.PlcTag"):
        name, data_type, address = (
            tag.findtext(f"AttributeList/{key}", "") for key in ("Name", "DataTypeName", "LogicalAddress")
        )
        yield SiteTag(name, data_type, _address(address), tag.findtext(".//Text", ""), "tia-portal")


def _address(text: str) -> str:
    """``A 4.0`` becomes ``%Q4.0``. Blocks, timers and counters keep their spelling."""
    if operand := _OPERAND.fullmatch(text):
        return f"%{_IN_ENGLISH.get(operand[1], operand[1])}{operand[2].strip('X')}{operand[3]}"
    return " ".join(text.split())
