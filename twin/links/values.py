"""How a value is converted on its way to and from the site, on every protocol."""

from twin.core.tags import Tag, TagType, Value

WHOLE_RANGES = {
    "BOOL": (0, 1),
    "SINT": (-(2**7), 2**7 - 1),
    "USINT": (0, 2**8 - 1),
    "INT": (-(2**15), 2**15 - 1),
    "UINT": (0, 2**16 - 1),
    "DINT": (-(2**31), 2**31 - 1),
    "UDINT": (0, 2**32 - 1),
    "LINT": (-(2**63), 2**63 - 1),
    "ULINT": (0, 2**64 - 1),
}


def from_site(tag: Tag, value: object, scale: float) -> Value:
    """The tag's value for what the site holds. Raises ValueError if it has none."""
    if scale != 1 and isinstance(value, int | float):
        scaled = TagType.FLOAT32.cast(value)
        value = float(scaled) * scale if tag.type is TagType.FLOAT32 else round(float(scaled) * scale)
    return tag.type.cast(value)


def to_site(value: Value, kind: str, scale: float) -> Value:
    """``value`` as the IEC 61131-3 type ``kind``. Raises ValueError if that would change its meaning."""
    if isinstance(value, str) != (kind == "STRING"):
        raise ValueError(f"{value!r} does not fit a {kind}")
    if isinstance(value, str):
        return value
    number = value if scale == 1 else value / scale
    if kind in ("REAL", "LREAL"):
        real = TagType.FLOAT32.cast(number)
        if kind == "REAL" and scale == 1 and isinstance(value, int) and abs(value) > 2**24:
            raise ValueError(f"{value} is too large for a REAL to hold exactly")
        return real
    low, high = WHOLE_RANGES[kind]
    whole = round(number)
    if not low <= whole <= high:
        raise ValueError(f"{number} is outside the range of {kind}, {low} to {high}")
    return bool(whole) if kind == "BOOL" else whole
