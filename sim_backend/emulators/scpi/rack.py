"""The instruments of an emulated SCPI bench, and how a network is wired to them."""

from typing import Any

from drivers.errors import InputError, nearest
from drivers.files.names import fold
from drivers.spec.rig_file import RigSpec
from drivers.spec.wiring import TWINS
from sim_backend.emulators.live import LiveBench
from sim_backend.emulators.scpi import daq6510
from sim_backend.emulators.scpi.instrument import Instrument
from sim_backend.emulators.scpi.mainframe import CARD_INPUTS, PORT_BITS, SLOTS, Mainframe
from sim_backend.emulators.scpi.prologix import GPIB_ADDRESS, Prologix
from sim_backend.emulators.scpi.qdac import OUTPUTS, Qdac2
from sim_backend.emulators.scpi.source_meter import SourceMeter
from sim_backend.emulators.scpi.supply import BOARD_VOLTS, Dp832, E36312a

#: Long enough for a machine so loaded that the emulator's threads must wait their turn.
TIMEOUT_S = 3.0


def layout(rig: RigSpec) -> tuple[list[str], dict[str, Any]]:
    """The QDAC's last output is the trigger. Switches take two slots, which leaves one for inputs.

    A rig that names a DP832 gets one. So does a rig that names a DAQ6510, if it needs no switch lines.
    """
    manual = rig.wiring.manual
    nodes = rig.network.nodes
    profiles = {fold(str(table.get("profile"))) for table in rig.devices.values()}
    psu = "dp832" if "dp832" in profiles else "psu"
    meter, slots = (
        ("daq6510", daq6510.SLOTS) if manual and "daq6510" in profiles else ("meter", SLOTS)
    )
    drives = [f"qdac:{n}" for n in range(1, OUTPUTS)]
    senses = [
        f"{meter}:{slot + n}"
        for slot in (slots if manual else slots[:1])
        for n in range(1, CARD_INPUTS + 1)
    ]
    switches = [
        f"meter:{slot + port}.{bit}"
        for slot in SLOTS[1:]
        for port in (1, 2)
        for bit in range(PORT_BITS)
    ]
    if len(nodes) > len(senses) // 2:
        raise InputError(
            f"{rig.name}: has {len(nodes)} nodes, and the emulated SCPI instruments serve at most {len(senses) // 2} "
            f"with {'manual' if manual else 'switched'} patching; use a smaller network, or the in-process simulator"
        )
    if manual and len(rig.wiring.outputs) > len(drives):
        raise InputError(
            f"{rig.name}: wiring.outputs: lists {len(rig.wiring.outputs)}, and the emulated QDAC-II has "
            f"{len(drives)} beside the trigger; list fewer"
        )
    wiring: dict[str, Any] = {
        "trigger": f"qdac:{OUTPUTS}",
        "supply": [f"{psu}:1"],
        "supply_volts": BOARD_VOLTS,
    }
    wiring |= {twin: {} for twin in TWINS}
    if manual:
        wiring |= {"patching": "manual", "outputs": drives[: len(rig.wiring.outputs)]}
    for place, (twin, node) in enumerate((twin, node) for twin in TWINS for node in nodes):
        fixed = {} if manual else {"drive": drives[place], "switch": switches[place]}
        wiring[twin][node] = {**fixed, "sense": senses[place]}
    return ["qdac", meter, psu], wiring


def make_instrument(device: str, live: LiveBench, meter: type[Mainframe]) -> Instrument:
    models: dict[str, type[Instrument]] = {"qdac": Qdac2, "meter": meter, "psu": E36312a}
    models |= {"dp832": Dp832, "daq6510": daq6510.Daq6510, "smu": SourceMeter, "prologix": Prologix}
    if device not in models:
        raise InputError(
            f"there is no emulated SCPI instrument {device!r}; {nearest(device, models)}"
        )
    return models[device](device, live)


def device_table(instrument: Instrument, **address: Any) -> dict[str, Any]:
    table = {
        "driver": "scpi",
        **({"profile": instrument.profile} if instrument.profile else {}),
        **address,
    }
    if isinstance(instrument, Prologix):
        table["prologix_address"] = GPIB_ADDRESS
    return table | {"timeout_s": TIMEOUT_S}
