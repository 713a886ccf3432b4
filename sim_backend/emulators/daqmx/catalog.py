"""The NI devices on the emulated server, and how it says no."""

from dataclasses import dataclass

from nidaqmx.constants import BusType
from nidaqmx.constants import ProductCategory as Category
from nidaqmx.constants import TerminalConfiguration as Terminal
from nidaqmx.error_codes import DAQmxErrors as Code
from nidaqmx.errors import DaqError
from nidaqmx.utils import unflatten_channel_string

CHASSIS = "cDAQ1"
OUTPUT_RANGE_VOLTS = 10.0


class RefusalError(Exception):
    """A DAQmx error, for the client."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = int(code)


@dataclass(frozen=True)
class Product:
    model: str
    category: Category
    inputs: int = 0
    outputs: int = 0
    #: The number of lines in each port.
    ports: tuple[int, ...] = ()
    input_ranges_volts: tuple[float, ...] = (0.2, 1.0, 5.0, 10.0)
    terminals: tuple[Terminal, ...] = (Terminal.RSE, Terminal.NRSE, Terminal.DIFF)
    #: 0 for a converter on each channel, and so no convert clock.
    max_convert_hz: float = 0.0
    #: 0 for outputs that take no sample clock.
    max_update_hz: float = 0.0
    #: The most samples a second of a module with no convert clock.
    max_sample_hz: float = 0.0
    #: It takes any sample clock, and repeats its last sample until it has converted another.
    repeats_samples: bool = False
    output_span_volts: tuple[float, float] = (-OUTPUT_RANGE_VOLTS, OUTPUT_RANGE_VOLTS)
    #: 0 for as fine as the simulated bench's own.
    output_bits: int = 0
    #: All the lines of a port are inputs or outputs together.
    whole_ports: bool = False
    #: An input task can be told to leave its lines as they are. Assumed, so that devices of both kinds are met.
    optional_tristate: bool = True
    bus: BusType = BusType.PCIE
    #: It has no supply but its USB cable, so unplugging that resets it.
    bus_powered: bool = False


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
        "PCIe-6363", Category.X_SERIES_DAQ, 32, 4, (32, 8, 8), max_convert_hz=1e6, max_update_hz=1e6
    ),
    "Dev2": Product("PCIe-6738", Category.AO_SERIES, outputs=32, ports=(2, 8), max_update_hz=350e3),
    "Dev3": Product(
        "USB-6009",
        Category.USBDAQ,
        8,
        2,
        (8, 4),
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
    """The kinds are `ai`, `ao` and `do`."""
    product = DEVICES[device]
    if kind == "do":
        return [
            f"{device}/port{port}/line{line}"
            for port, width in enumerate(product.ports)
            for line in range(width)
        ]
    return [
        f"{device}/{kind}{number}"
        for number in range(product.inputs if kind == "ai" else product.outputs)
    ]


_DEVICE_NAMES = {name.lower(): name for name in DEVICES}
_CHANNEL_NAMES = {
    kind: {channel.lower(): channel for device in DEVICES for channel in channels_of(device, kind)}
    for kind in ("ai", "ao", "do")
}


def find_device(written: str) -> str:
    if written.lower() not in _DEVICE_NAMES:
        raise RefusalError(Code.INVALID_DEVICE_ID, f"There is no device {written}.")
    return _DEVICE_NAMES[written.lower()]


def find_channels(written: str, kind: str) -> list[str]:
    """Expand lists and ranges, which arrive as the client's user wrote them."""
    try:
        channels = [channel.strip().lstrip("/") for channel in unflatten_channel_string(written)]
    except DaqError:
        raise RefusalError(
            Code.PHYSICAL_CHAN_DOES_NOT_EXIST, f"{written} is not a list of channels."
        ) from None
    for channel in channels or [""]:
        find_device(device_of(channel))
        if channel.lower() not in _CHANNEL_NAMES[kind]:
            raise RefusalError(
                Code.PHYSICAL_CHAN_DOES_NOT_EXIST, f"There is no {kind} channel {channel}."
            )
    return [_CHANNEL_NAMES[kind][channel.lower()] for channel in channels]


def device_of(channel: str) -> str:
    return channel.partition("/")[0]


def frame_of(device: str) -> str:
    """What holds a device's clocks: its chassis, or itself."""
    return device.partition("Mod")[0] if DEVICES[device].category == _MODULE else device
