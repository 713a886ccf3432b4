"""Put together the wire that a device's table describes. Each library is imported only by a rig that uses it."""

from drivers.errors import InputError
from drivers.scpi.framing import FramedWire
from drivers.scpi.prologix import PrologixWire
from drivers.scpi.settings import Settings
from drivers.scpi.wire import Wire
from drivers.spec.devices import DeviceSpec


def make_wire(spec: DeviceSpec, settings: Settings) -> Wire:
    where = f"{spec.rig.name}: devices.{spec.name}"
    wire: Wire
    if settings.port is not None:
        from drivers.scpi.serial_wire import SerialWire

        # An adapter has no use for the flow control of the instrument's own serial port.
        direct = (
            settings
            if settings.prologix_address is None
            else settings.model_copy(update={"flow": "none"})
        )
        wire = SerialWire(spec.name, direct, settings.port, spec.rig.folder)
    else:
        from drivers.scpi.visa_wire import VisaWire

        wire = VisaWire(spec.name, settings, str(settings.resource), f"{where}.resource")
    if settings.prologix_address is not None:
        for name, other in spec.rig.devices.items():
            if name != spec.name and wire.address in (other.get("port"), other.get("resource")):
                raise InputError(
                    f"{where}: shares its Prologix adapter with {name}; give each an adapter of its own"
                )
        wire = PrologixWire(wire, settings.prologix_address, settings.timeout_s)
    return FramedWire(wire, settings)
