"""VISA resource names: checked, and reduced to one spelling for the lock."""

import contextlib
import ipaddress
import re
import socket

from pyvisa import rname

from drivers.errors import InputError

#: The ports and device names by which a LAN instrument itself is reached. Any other may lead to one
#: of several instruments behind a gateway.
_STANDARD_ENDPOINTS = ("5024", "5025", "inst0", "hislip0")
#: The highest port that TCP has.
_HIGHEST_PORT = 65535


def parse_resource(written: str, where: str) -> rname.ResourceName:
    """Check a VISA address and return its parts. Each error begins with `where`."""
    # pyvisa knows the resource class, at the end, only in capitals.
    name = re.sub(
        r"::(socket|instr)$", lambda found: found[0].upper(), written, flags=re.IGNORECASE
    )
    if name.upper().startswith("ASRL"):
        raise InputError(
            f"{where}: {written!r} is a serial port; "
            'write port = "COM3" or port = "/dev/ttyUSB0" instead'
        )
    with contextlib.suppress(ValueError):
        parsed = rname.parse_resource_name(name)
        # pyvisa does not check a socket's port number.
        if not isinstance(parsed, rname.TCPIPSocket) or 0 < int(parsed.port) <= _HIGHEST_PORT:
            return parsed
    raise InputError(
        f"{where}: {written!r} is not a VISA address; "
        'write it in full, as "TCPIP::host::5025::SOCKET"'
    )


def lock_name(parsed: rname.ResourceName) -> str:
    """Return a name for the instrument that is the same however its address is written."""
    if isinstance(parsed, rname.TCPIPSocket):
        return _lan_lock_name(parsed.host_address, endpoint=str(int(parsed.port)))
    if isinstance(parsed, rname.TCPIPInstr):
        return _lan_lock_name(parsed.host_address, endpoint=parsed.lan_device_name.lower())
    if isinstance(parsed, rname.USBInstr):
        product = f"{_usb_id(parsed.manufacturer_id)}:{_usb_id(parsed.model_code)}"
        return f"USB instrument {product}:{parsed.serial_number.upper()}"
    return f"instrument {str(parsed).upper()}"


def _lan_lock_name(host: str, endpoint: str) -> str:
    name = f"instrument at {_resolved(host)}"
    if endpoint in _STANDARD_ENDPOINTS:
        return name
    return f"{name}:{endpoint}"


def _resolved(host: str) -> str:
    """Return the host's IP address, or its name in lower case if that cannot be looked up."""
    with contextlib.suppress(ValueError):
        return str(ipaddress.ip_address(host))
    try:
        return socket.gethostbyname(host)
    except (OSError, ValueError):
        return host.lower()


def _usb_id(written: str) -> str:
    """Return a maker's or a model's number in hexadecimal, whichever way it is written."""
    base = 16 if written.lower().startswith("0x") else 10
    try:
        return f"{int(written, base):04x}"
    except ValueError:
        return written.lower()
