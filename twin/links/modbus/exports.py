"""The registers for Kepware's Modbus TCP/IP Ethernet driver."""

from twin.core.errors import InputError
from twin.links.exports.kepware import kepware_csv
from twin.links.modbus.addresses import Register, RegisterMap
from twin.links.modbus.config import MODICON_DIGITS
from twin.links.values import TEXT_TYPES


def kepware(addresses: RegisterMap) -> tuple[str, list[str]]:
    """The file, and what it cannot say."""
    return kepware_csv(addresses, _modicon), _device_settings([each for _, _, each in addresses.items()])


def _modicon(register: Register) -> str:
    address = f"{MODICON_DIGITS[register.table]}{register.offset + 1:05}"
    if register.type in TEXT_TYPES:
        header = register.type == "S7STRING"  # Kepware has no such type, so it gets the letters alone
        address = f"{MODICON_DIGITS[register.table]}{register.offset + header + 1:05}"
        return f"{address}.{2 * (register.width - header)}{'H' if register.byte_order == 'big' else 'L'}"
    if register.type == "BOOL" and register.table in ("holding", "input"):
        return f"{address}.{register.bit or 0}"  # in a register, Kepware's Boolean is always one bit
    return address


def _device_settings(registers: list[Register]) -> list[str]:
    """Kepware keeps these with the device, so the whole file must agree on them."""
    numbers = [
        each for each in registers if each.type not in TEXT_TYPES and each.table in ("holding", "input")
    ]
    settings = {
        "device id": {str(each.device_id) for each in registers},
        "First Word Low": {_switch(each.word_order == "little") for each in numbers if each.width > 1},
        "Modbus Byte Order": {_switch(each.byte_order == "big") for each in numbers},
    }
    for name, values in settings.items():
        if len(values) > 1:
            raise InputError(f"a Kepware file holds one device, but these tags differ in its {name}")
    wanted = ", ".join(f"{name} {value}" for name, values in settings.items() for value in values)
    return [f"set up the Kepware device with {wanted}, and zero-based addressing"] if registers else []


def _switch(on: bool) -> str:
    return "enabled" if on else "disabled"
