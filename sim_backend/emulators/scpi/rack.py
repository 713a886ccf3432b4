"""The instruments of an emulated SCPI bench, and how a network is wired to them."""

from itertools import product
from typing import Any

from drivers.errors import InputError, nearest
from drivers.files.names import fold
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS
from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi import daq6510
from sim_backend.emulators.scpi.instrument import Instrument
from sim_backend.emulators.scpi.mainframe import CARD_PORTS, PORT_BITS, SLOTS, Mainframe
from sim_backend.emulators.scpi.prologix import GPIB_ADDRESS, Prologix
from sim_backend.emulators.scpi.qdac import OUTPUTS, Qdac2
from sim_backend.emulators.scpi.source_meter import SourceMeter
from sim_backend.emulators.scpi.supply import BOARD_VOLTS, Dp832, E36312a
from sim_backend.emulators.scpi.voltmeter import CARD_INPUTS

#: The timeout in the client's rig file. It allows for a machine so loaded that the emulator's
#: threads must wait their turn.
TIMEOUT_S = 3.0


def layout(rig: RigSpec) -> tuple[list[str], dict[str, Any]]:
    """Return the names of a source, a meter and a supply, and a `[wiring]` table for this rig.

    The QDAC's last output is the trigger. The supply is a DP832 if the rig names that profile. The
    meter is a DAQ6510 if the rig names that profile and needs no switch lines.
    """
    has_switches = rig.wiring.has_switches
    profiles = {fold(str(table.get("profile"))) for table in rig.devices.values()}
    supply = "dp832" if "dp832" in profiles else "psu"

    meter = "meter"
    input_slots: tuple[int, ...] = SLOTS
    if has_switches:
        input_slots = SLOTS[:1]  # The other two slots hold the switches' digital ports.
    elif "daq6510" in profiles:
        meter = "daq6510"
        input_slots = daq6510.SLOTS

    drives = [f"qdac:{channel}" for channel in range(1, OUTPUTS)]
    card_inputs = range(1, CARD_INPUTS + 1)
    senses = [f"{meter}:{slot + channel}" for slot, channel in product(input_slots, card_inputs)]
    lines = product(SLOTS[1:], CARD_PORTS, range(PORT_BITS))
    switches = [f"meter:{slot + port}.{bit}" for slot, port, bit in lines]
    _check_fit(rig, len(drives), len(senses))

    wiring: dict[str, Any] = {
        "trigger": f"qdac:{OUTPUTS}",
        "supply": [f"{supply}:1"],
        "supply_volts": BOARD_VOLTS,
    }
    wiring |= {twin: {} for twin in TWINS}
    if not has_switches:
        wiring["patching"] = "manual"
        wiring["outputs"] = drives[: len(rig.wiring.outputs)]

    for place, (twin, node) in enumerate(product(TWINS, rig.network.nodes)):
        channels = {}
        if has_switches:
            channels = {"drive": drives[place], "switch": switches[place]}
        channels["sense"] = senses[place]
        wiring[twin][node] = channels
    return ["qdac", meter, supply], wiring


def _check_fit(rig: RigSpec, drives: int, senses: int) -> None:
    """Refuse a rig that needs more than these counts of channels."""
    has_switches = rig.wiring.has_switches
    nodes = len(rig.network.nodes)
    most_nodes = senses // len(TWINS)
    if nodes > most_nodes:
        patching = "switched" if has_switches else "manual"
        raise InputError(
            f"{rig.name}: has {nodes} nodes, and the emulated SCPI instruments serve at most "
            f"{most_nodes} with {patching} patching; use a smaller network, or the in-process "
            "simulator"
        )
    if not has_switches and len(rig.wiring.outputs) > drives:
        raise InputError(
            f"{rig.name}: wiring.outputs: lists {len(rig.wiring.outputs)}, and the emulated "
            f"QDAC-II has {drives} beside the trigger; list fewer"
        )


def make_instrument(device: str, live: LiveBench, meter: type[Mainframe]) -> Instrument:
    """Return the instrument for a device's name. The device "meter" is of the class `meter`."""
    models: dict[str, type[Instrument]] = {
        "qdac": Qdac2,
        "meter": meter,
        "psu": E36312a,
        "dp832": Dp832,
        "daq6510": daq6510.Daq6510,
        "smu": SourceMeter,
        "prologix": Prologix,
    }
    if device not in models:
        raise InputError(
            f"there is no emulated SCPI instrument {device!r}; {nearest(device, models)}"
        )
    return models[device](device, live)


def device_table(instrument: Instrument, **address: Any) -> dict[str, Any]:
    """Return the instrument's table under `[devices]`, with the keys that say where to reach it."""
    table: dict[str, Any] = {"driver": "scpi"}
    if instrument.profile:
        table["profile"] = instrument.profile
    table |= address
    if isinstance(instrument, Prologix):
        table["prologix_address"] = GPIB_ADDRESS
    table["timeout_s"] = TIMEOUT_S
    return table
