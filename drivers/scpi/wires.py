"""Put together the wire that a device's table describes."""

from drivers.errors import InputError
from drivers.scpi.framing import FramedWire
from drivers.scpi.prologix import PrologixWire
from drivers.scpi.settings import Settings
from drivers.scpi.wire import Wire
from drivers.spec.devices import DeviceSpec


def make_wire(spec: DeviceSpec, settings: Settings) -> Wire:
    """Return the device's wire, unopened: its link, any Prologix adapter, and its framing."""
    where = f"{spec.rig.name}: devices.{spec.name}"
    wire = _make_link(spec, settings, where)
    if settings.prologix_address is not None:
        _refuse_shared_adapter(spec, wire.address, where)
        wire = PrologixWire(wire, settings.prologix_address, settings.timeout_s)
    return FramedWire(wire, settings)


def _make_link(spec: DeviceSpec, settings: Settings, where: str) -> Wire:
    """Return the serial or the VISA wire. Each library is imported only by a rig that uses it."""
    if settings.port is None:
        from drivers.scpi.visa_wire import VisaWire

        return VisaWire(spec.name, settings, str(settings.resource), f"{where}.resource")

    from drivers.scpi.serial_wire import SerialWire

    port = settings.port
    if settings.prologix_address is not None:
        # An adapter has no use for the flow control of the instrument's own serial port.
        settings = settings.model_copy(update={"flow": "none"})
    return SerialWire(spec.name, settings, port, spec.rig.folder)


def _refuse_shared_adapter(spec: DeviceSpec, address: str, where: str) -> None:
    for name, table in spec.rig.devices.items():
        if name != spec.name and address in (table.get("port"), table.get("resource")):
            raise InputError(
                f"{where}: shares its Prologix adapter with {name}; give each an adapter of its own"
            )
