"""The default data blocks as an external source for TIA Portal."""

from collections.abc import Iterable, Iterator
from itertools import groupby, zip_longest

from twin.core.errors import InputError
from twin.core.tags import TEXT_BYTES, Block, TagType
from twin.links.s7.addresses import Group, MemoryMap

_TYPES = {
    TagType.BOOL: "Bool",
    TagType.UINT16: "UInt",
    TagType.UINT32: "UDInt",
    TagType.INT32: "DInt",
    TagType.FLOAT32: "Real",
    TagType.TEXT: f"String[{TEXT_BYTES}]",
}
_PARTS = {
    "from_plc": "The PLC writes these",
    "to_plc": "The controller writes these",
    "slots": "Message number n lies in element n MOD the array's length",
}


def data_blocks(addresses: MemoryMap) -> tuple[str, list[str]]:
    """The file, and what it cannot say."""
    if not addresses.marks:
        raise InputError(
            "every tag of this link is bound to an address of the site, so it needs no data block"
        )
    lines = [line for db in addresses.marks for line in _data_block(addresses, db)]
    names = ", ".join(f"DB{db}" for db in addresses.marks)
    remark = (
        "in TIA Portal, add the file under External source files, and choose Generate blocks from source. "
        f"Then, under each block's Properties > General, set its number to that in its name: {names}"
    )
    return "\r\n".join(lines), [remark]


def _data_block(addresses: MemoryMap, db: int) -> Iterator[str]:
    yield from (f'DATA_BLOCK "DB{db}"', "{ S7_Optimized_Access := 'FALSE' }", "VERSION : 0.1", "NON_RETAIN")
    members = [
        f"layout : DWord := 16#{addresses.marks[db].hex().upper()};   // Marks this layout; never change it"
    ]
    for part, groups in groupby(addresses.groups[db], lambda group: group.part):
        cells = [line for group in groups for line in _cell(addresses, group)]
        members += _structure(f"{part} : Struct   // {_PARTS[part]}", cells)
    yield from _indented(_structure("STRUCT", members))
    yield from ("BEGIN", "END_DATA_BLOCK", "")


def _cell(addresses: MemoryMap, group: Group) -> list[str]:
    members = []
    for path, same in groupby(group.blocks, _path):
        blocks = list(same)
        name, kind = _name(path.replace(".", "_")), "Struct"
        if not blocks[0].watched:
            kind = f"Array[0..{len(blocks) - 1}] of Struct   // Written by the {_writer(blocks[0])}"
        members += _structure(f"{name} : {kind}", _fields(addresses, blocks))
    return _structure(f"{_name(group.cell)} : Struct", members)


def _fields(addresses: MemoryMap, blocks: list[Block]) -> Iterator[str]:
    """Those of a structure, or of each element of an array."""
    first = blocks[0]
    for index, (tag, following) in enumerate(zip_longest(first.tags, first.tags[1:])):
        field = tag.name.rpartition(".")[2]
        bound = sum(addresses.is_bound(block.tags[index]) for block in blocks)
        moved = f" (not used{'' if bound == len(blocks) else ' in every element'}: bound elsewhere)" * bool(
            bound
        )
        yield f"{_name(field)} : {_TYPES[tag.type]};   // {tag.meaning}{moved}"
        if following is not None and tag.type is following.type is TagType.BOOL:
            yield f"{_name(field + '_spare')} : Byte;   // Gives the next bit a word of its own"


def _path(block: Block) -> str:
    """``sorter.scanner2.scan.3`` and ``sorter.scanner2.scan.head`` both belong to ``scanner2.scan``."""
    return ".".join(block.name.split(".")[1:3])


def _writer(block: Block) -> str:
    return block.writer.value.replace("plc", "PLC")


def _name(name: str) -> str:
    """Quoted, since TIA Portal then takes any name, even one of its many keywords."""
    return f'"{name}"'


def _structure(opening: str, members: Iterable[str]) -> list[str]:
    return [opening, *_indented(members), "END_STRUCT;"]


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"   {line}" for line in lines]
