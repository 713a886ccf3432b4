"""What the tests share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import tomli_w
from typer.testing import CliRunner

from controller.cli import make_app
from controller.model.linear_model import LinearModel
from drivers.spec.rig_file import load_rig, rig_from_tables

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "tests" / "samples"
SIM16_EDGES = list(load_rig("sim16").network.edges)
SIM16_MODEL = LinearModel(load_rig("sim16").network)
COMMAND = [sys.executable, "-m", "controller"]


def sim_tables(edges=SIM16_EDGES, *, tables=None, **sim):
    return {"network": {"edges": list(edges)}, "sim": sim, **(tables or {})}


def sim_rig(edges=SIM16_EDGES, *, tables=None, **sim):
    """A simulated rig with these `[sim]` settings, and any further `tables`."""
    return rig_from_tables(sim_tables(edges, tables=tables, **sim))


def manual_tables(outputs=8, nodes="ABCDEFGHI"):
    """The `tables` for a simulated rig with loose cables."""
    senses = {twin: {node: {"sense": f"sim:{twin}{node}"} for node in nodes} for twin in ("free", "clamped")}
    cables = [f"sim:out{number}" for number in range(outputs)]
    return {"wiring": {"patching": "manual", "trigger": "sim:trigger", "outputs": cables, **senses}}


def write_toml(name, tables):
    Path(name).write_text(tomli_w.dumps(tables), encoding="utf-8")
    return str(name)


def read_json(name):
    return json.loads(Path(name).read_text(encoding="utf-8"))


def bench_of(rig):
    """The simulated bench under a Rig. Only tests may look at it."""
    return rig._links["sim"].device


def twinrig(*words):
    """Run the command in this process. The result has exit_code, stdout and stderr."""
    return CliRunner().invoke(make_app(), [str(word) for word in words], catch_exceptions=False)


def spawn(*words, **options):
    """Start the command as a process of its own, for tests of signals and locks."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([*COMMAND, *map(str, words)], encoding="utf-8", **(pipes | options))


PROTOCOLS = ["daqmx", "visa", *(["serial"] if os.name == "posix" else [])]
#: The emulated Pico needs a MicroPython that is built for Linux only.
HAS_PICO = sys.platform == "linux"


def board_state(emulator):
    with emulator.live as bench:
        return bench.state()
