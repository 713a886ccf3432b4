"""VISA resource names: checked, and reduced to one spelling for the lock."""

import contextlib
import ipaddress
import re
import socket

from pyvisa import rname

from drivers.errors import InputError

# The ways into a LAN instrument itself. Any other port or name may be one of several behind a gateway.
_OWN_DOORS = ("5024", "5025", "inst0", "hislip0")


def parse_resource(written: str, where: str) -> rname.ResourceName:
    # pyvisa knows the class at the end only in capitals.
    name = re.sub(
        r"::(socket|instr)$", lambda found: found[0].upper(), written, flags=re.IGNORECASE
    )
    if name.upper().startswith("ASRL"):
        raise InputError(
            f'{where}: {written!r} is a serial port; write port = "COM3" or port = "/dev/ttyUSB0" instead'
        )
    with contextlib.suppress(ValueError):
        parsed = rname.parse_resource_name(name)
        if not isinstance(parsed, rname.TCPIPSocket) or 0 < int(parsed.port) < 65536:
            return parsed
    raise InputError(
        f'{where}: {written!r} is not a VISA address; write it in full, as "TCPIP::host::5025::SOCKET"'
    )


def lock_name(parsed: rname.ResourceName) -> str:
    if isinstance(parsed, rname.TCPIPSocket | rname.TCPIPInstr):
        door = (
            str(int(parsed.port))
            if isinstance(parsed, rname.TCPIPSocket)
            else parsed.lan_device_name.lower()
        )
        return f"instrument at {_host(parsed.host_address)}" + (
            "" if door in _OWN_DOORS else f":{door}"
        )
    if isinstance(parsed, rname.USBInstr):
        kind = f"{_number(parsed.manufacturer_id)}:{_number(parsed.model_code)}"
        return f"USB instrument {kind}:{parsed.serial_number.upper()}"
    return f"instrument {str(parsed).upper()}"


def _host(name: str) -> str:
    with contextlib.suppress(ValueError):
        return str(ipaddress.ip_address(name))
    try:
        return socket.gethostbyname(name)
    except (OSError, ValueError):
        return name.lower()


def _number(written: str) -> str:
    try:
        return f"{int(written, 16 if written.lower().startswith('0x') else 10):04x}"
    except ValueError:
        return written.lower()
