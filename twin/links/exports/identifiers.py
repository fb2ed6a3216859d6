"""Our names as IEC 61131-3 identifiers."""

import re

# Keywords, types and standard functions that are also likely names for a cell, a device or a field.
_RESERVED = re.compile(
    r"abs|action|add|and|array|at|bool|by|byte|case|class|concat|configuration|constant|continue|date|delete"
    r"|div|do|dt|else|en|eno|exit|false|final|find|for|from|function|if|insert|int|interface|internal|interval"
    r"|left|len|limit|log|max|method|mid|min|mod|move|not|null|of|on|or|overlap|priority|program|real|ref"
    r"|repeat|replace|resource|retain|return|right|single|step|string|struct|sub|task|then|this|time|to|tod"
    r"|transition|true|type|until|var|while|with|word"
    r"|ton|tof|tp|ctu|ctd|ctud|sr|rs|r_trig|f_trig|sel|mux|mul|sqrt|ln|exp|expt|a?sin|a?cos|a?tan|shl|shr|rol|ror"
    r"|xor|gt|ge|eq|le|lt|ne|trunc|u?[sdl]?int|[dl]word|lreal|wstring|elsif|end_(if|for|var|case|while|type)",
    re.IGNORECASE,
)


def identifier(name: str) -> str:
    """``time`` becomes ``time_tag``, and ``sorter-1`` becomes ``sorter_1``."""
    name = re.sub(r"[-_]+", "_", name).strip("_")
    return f"{name}_tag" if _RESERVED.fullmatch(name) else name


def variable_of(tag_name: str) -> str:
    """``sorter.scanner2.scan.3.time`` is ``sorter.scanner2.scan.slot[3].time_tag``."""
    return ".".join(f"slot[{part}]" if part.isdecimal() else identifier(part) for part in tag_name.split("."))
