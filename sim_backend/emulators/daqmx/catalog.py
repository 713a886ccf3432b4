"""The NI devices on the emulated server, and the names of their channels."""

from dataclasses import dataclass

from nidaqmx.constants import BusType
from nidaqmx.constants import ProductCategory as Category
from nidaqmx.constants import TerminalConfiguration as Terminal
from nidaqmx.error_codes import DAQmxErrors as Code
from nidaqmx.errors import DaqError
from nidaqmx.utils import unflatten_channel_string

#: The Ethernet chassis to which the board's analog channels are wired.
CHASSIS = "cDAQ1"
#: The analog outputs span this far on each side of 0 V, unless a product says otherwise.
OUTPUT_RANGE_VOLTS = 10.0


class RefusalError(Exception):
    """A DAQmx error that is passed on to the client, with its code in NI's list."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = int(code)


@dataclass(frozen=True)
class Product:
    """What one model of NI device can do."""

    model: str
    category: Category
    inputs: int = 0
    outputs: int = 0
    #: The number of lines in each port.
    ports: tuple[int, ...] = ()
    input_ranges_volts: tuple[float, ...] = (0.2, 1.0, 5.0, 10.0)
    terminals: tuple[Terminal, ...] = (Terminal.RSE, Terminal.NRSE, Terminal.DIFF)
    #: The fastest convert clock. It is 0 for a device that is modelled with no convert clock.
    max_convert_hz: float = 0.0
    #: The fastest sample clock of the outputs. It is 0 if they take no sample clock.
    max_update_hz: float = 0.0
    #: The most samples a second of a device with no convert clock.
    max_sample_hz: float = 0.0
    #: Whether it takes any sample clock, and repeats a sample until it has converted another.
    repeats_samples: bool = False
    output_span_volts: tuple[float, float] = (-OUTPUT_RANGE_VOLTS, OUTPUT_RANGE_VOLTS)
    #: The resolution of the outputs. With 0, they are as fine as the simulated bench's own.
    output_bits: int = 0
    #: Whether all the lines of a port are inputs or outputs together.
    whole_ports: bool = False
    #: Whether an input task can be told to leave its lines driven. The values here are assumed,
    #: so that the driver meets devices of both kinds.
    optional_tristate: bool = True
    bus: BusType = BusType.PCIE
    #: Whether its only supply is its USB cable, so that unplugging the cable resets it.
    bus_powered: bool = False

    @property
    def max_scan_hz(self) -> float:
        """The highest rate that DAQmx reports for reading several channels."""
        if self.max_convert_hz:
            return self.max_convert_hz
        return self.max_sample_hz


_MODULE = Category.C_SERIES_MODULE
_NI_9205 = Product("NI 9205", _MODULE, inputs=32, max_convert_hz=250e3)
_NI_9264 = Product("NI 9264", _MODULE, outputs=16, max_update_hz=25e3)

DEVICES = {
    CHASSIS: Product("cDAQ-9189", Category.COMPACT_DAQ_CHASSIS, bus=BusType.TCPIP),
    "cDAQ1Mod1": _NI_9205,
    "cDAQ1Mod2": _NI_9264,
    "cDAQ1Mod3": _NI_9264,
    "cDAQ1Mod4": _NI_9205,
    "cDAQ1Mod5": _NI_9264,
    "cDAQ1Mod6": _NI_9264,
    "cDAQ1Mod7": Product("NI 9403", _MODULE, ports=(32,)),
    "cDAQ1Mod8": Product(
        "NI 9220",
        _MODULE,
        inputs=16,
        input_ranges_volts=(10.0,),
        terminals=(Terminal.DIFF,),
        max_sample_hz=100e3,
    ),
    "cDAQ2": Product("cDAQ-9174", Category.COMPACT_DAQ_CHASSIS, bus=BusType.USB),
    "cDAQ2Mod1": Product(
        "NI 9219",
        _MODULE,
        inputs=4,
        input_ranges_volts=(0.125, 1.0, 4.0, 15.0, 60.0),
        terminals=(Terminal.DIFF,),
        max_sample_hz=100.0,
        repeats_samples=True,
    ),
    "cDAQ2Mod2": _NI_9264,
    "Dev1": Product(
        "PCIe-6363",
        Category.X_SERIES_DAQ,
        inputs=32,
        outputs=4,
        ports=(32, 8, 8),
        max_convert_hz=1e6,
        max_update_hz=1e6,
    ),
    "Dev2": Product("PCIe-6738", Category.AO_SERIES, outputs=32, ports=(2, 8), max_update_hz=350e3),
    "Dev3": Product(
        "USB-6009",
        Category.USBDAQ,
        inputs=8,
        outputs=2,
        ports=(8, 4),
        input_ranges_volts=(10.0,),
        terminals=(Terminal.RSE,),
        max_sample_hz=48e3,
        output_span_volts=(0.0, 5.0),
        output_bits=12,
        optional_tristate=False,
        bus=BusType.USB,
        bus_powered=True,
    ),
    "Dio1": Product(
        "USB-6509",
        Category.DIGITAL_IO,
        ports=(8,) * 12,
        whole_ports=True,
        bus=BusType.USB,
        bus_powered=True,
    ),
}


def channels_of(device: str, kind: str) -> list[str]:
    """Return the names of a device's channels of one kind: `ai`, `ao` or `do`."""
    product = DEVICES[device]
    if kind == "ai":
        return [f"{device}/ai{number}" for number in range(product.inputs)]
    if kind == "ao":
        return [f"{device}/ao{number}" for number in range(product.outputs)]

    lines = []
    for port, width in enumerate(product.ports):
        lines += [f"{device}/port{port}/line{line}" for line in range(width)]
    return lines


def _channel_names(kind: str) -> dict[str, str]:
    names: dict[str, str] = {}
    for device in DEVICES:
        names |= {channel.lower(): channel for channel in channels_of(device, kind)}
    return names


# DAQmx ignores case, so these give each proper name by its lower-case form.
_DEVICE_NAMES = {name.lower(): name for name in DEVICES}
_CHANNEL_NAMES = {kind: _channel_names(kind) for kind in ("ai", "ao", "do")}


def find_device(written: str) -> str:
    """Return the proper name of the device that a client wrote, or refuse an unknown one."""
    if written.lower() not in _DEVICE_NAMES:
        raise RefusalError(Code.INVALID_DEVICE_ID, f"There is no device {written}.")
    return _DEVICE_NAMES[written.lower()]


def find_channels(written: str, kind: str) -> list[str]:
    """Return the proper names of the channels of this kind that a client wrote, or refuse.

    The text arrives as the client's user wrote it, so it may hold lists and ranges.
    """
    try:
        channels = [channel.strip().lstrip("/") for channel in unflatten_channel_string(written)]
    except DaqError:
        raise RefusalError(
            Code.PHYSICAL_CHAN_DOES_NOT_EXIST, f"{written} is not a list of channels."
        ) from None
    if not channels:
        channels = [""]  # An empty list is refused as a channel with no name is.

    for channel in channels:
        find_device(device_of(channel))
        if channel.lower() not in _CHANNEL_NAMES[kind]:
            raise RefusalError(
                Code.PHYSICAL_CHAN_DOES_NOT_EXIST, f"There is no {kind} channel {channel}."
            )
    return [_CHANNEL_NAMES[kind][channel.lower()] for channel in channels]


def device_of(channel: str) -> str:
    """Return the device in a channel's name: `Dev1` for `Dev1/ai0`."""
    device, _, _ = channel.partition("/")
    return device


def product_of(channel: str) -> Product:
    """Return the model of the device that has this channel."""
    return DEVICES[device_of(channel)]


def frame_of(device: str) -> str:
    """Return a device's frame, which holds its clocks and its cable: its chassis, or itself."""
    if DEVICES[device].category != _MODULE:
        return device
    chassis, _, _ = device.partition("Mod")
    return chassis
