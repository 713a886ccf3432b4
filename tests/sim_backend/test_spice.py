"""The nodal solver against ngspice."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from drivers import Rig
from sim_backend import netlist
from sim_backend.circuit.solver import DENSE_NODES, THREADED_NODES
from sim_backend.spice import spice_names
from tests.support import SIM16_EDGES, bench_of, manual_tables, sim_rig, twinrig

pytestmark = pytest.mark.slow


@pytest.fixture
def ngspice():
    if shutil.which("ngspice") is None:
        (pytest.fail if os.environ.get("TWINRIG_REQUIRE_NGSPICE") else pytest.skip)("ngspice is not installed")

    def run(text):
        script = ".control\nset numdgt=12\nop\nprint all\nquit\n.endc\n.end\n"
        Path("bench.cir").write_text(text.removesuffix(".end\n") + script, encoding="utf-8")
        done = subprocess.run(["ngspice", "-b", "bench.cir"], capture_output=True, encoding="utf-8", check=True)
        return {name: float(volts) for name, volts in re.findall(r"^(\S+) = (\S+)$", done.stdout, re.MULTILINE)}

    return run


@pytest.mark.parametrize(
    ("seed", "nodes"), [*enumerate([3, 5, 9, 9, 14, 20, 30, 2 * DENSE_NODES, 300, THREADED_NODES + 100])]
)
def test_node_voltages_agree_with_ngspice_on_random_graphs(ngspice, seed, nodes):
    rng = np.random.default_rng(seed)
    # Each edge joins nodes at most 20 apart in number, or ngspice would take minutes on the largest graph.
    starts = rng.integers(0, nodes - 1, 2 * nodes)
    pairs = {(a, rng.integers(a + 1, min(a + 21, nodes))) for a in starts}
    edges = [f"n{a}-n{b}" for a, b in sorted(pairs)] + ["island-0", "0-gnd"]
    cuts = [{"kind": "cut", "where": str(edge)} for edge in rng.choice(edges, len(edges) // 6, replace=False)]
    spec = sim_rig(edges, faults=cuts, output_limit_amps=10, read_noise_volts=0, converter_bits=0, input_farads=0)
    with Rig(spec, seed=seed) as rig:
        bench, names = bench_of(rig), [node for node in rig.network.nodes if node[0] == "n"]
        free, clamped = ({str(n): rng.uniform(0, 5) for n in rng.choice(names, 2 + nodes // 8)} for _ in range(2))
        rig.connect(free=free, clamped=clamped)
        rig.drive(free=free, clamped=clamped)
        # Twice, so that the second solve reuses what the solver kept from the first.
        for _ in range(2):
            bench.board.set_state(rng.integers(0, 128, (2, len(edges))), 0)
            ours = [*rig.read("free").values(), *rig.read("clamped").values()]
            theirs = ngspice(netlist(bench))
            assert ours == pytest.approx([theirs.get(name, 0.0) for name in spice_names(bench)], abs=10e-6)
            assert all(theirs[f"free_{node}"] == pytest.approx(volts, abs=1e-6) for node, volts in free.items())


#: Every flaw of the circuit, made large, and nothing that a reading adds to it.
CIRCUIT_FLAWS = {
    "ideal": True,
    "flaws": "harsh",
    "comparator_input_amps": 75e-9,
    "switch_leakage_amps": 30e-9,
    "meter_ohms": 1e6,
    **dict.fromkeys(["hum_volts", "input_gain_percent", "input_offset_volts"], 0),
}
LADDER = [f"{a}-{b}" for i in range(DENSE_NODES) for a, b in [(f"n{i}", f"n{i + 1}"), (f"n{i}", "E")]]


@pytest.mark.parametrize("manual", [False, True])
@pytest.mark.parametrize(("edges", "top_code"), [(SIM16_EDGES, 127), (SIM16_EDGES, 1), (SIM16_EDGES + LADDER, 127)])
def test_a_flawed_bench_agrees_with_ngspice_while_the_meter_is_on_each_node(ngspice, manual, edges, top_code):
    nodes = sorted({node for edge in edges for node in edge.split("-")})
    cuts = [{"kind": "cut", "where": edge} for edge in ("G-I", "H-I")]
    spec = sim_rig(edges, tables=manual_tables(3, nodes) if manual else None, faults=cuts, **CIRCUIT_FLAWS)
    with Rig(spec, seed=2, operator=lambda _: None) as rig:
        bench = bench_of(rig)
        bench.board.set_state(np.random.default_rng(0).integers(0, top_code + 1, (2, len(edges))), 0)
        rig.connect(both="BG", clamped="E", check=False)
        rig.drive(free={"B": 5.0, "G": 0.5}, clamped={"B": 5.0, "G": 0.5, "E": 1.0})
        for twin, node in [("free", "B"), ("free", "H"), ("clamped", "A"), ("free", "I")]:
            theirs = ngspice(netlist(bench, reading=f"{twin}.{node}"))
            assert rig.read(twin)[node] == pytest.approx(theirs[f"{twin}_{node.lower()}"], abs=10e-6)
        # With no meter on it, this is what the comparators see.
        theirs = ngspice(netlist(bench))
        expected = [theirs[name.lower()] for name in spice_names(bench)]
        assert bench.board.drives.terminal_volts(bench.now()) == pytest.approx(expected, abs=10e-6)
        peak_amps = max(abs(amps) for name, amps in theirs.items() if name.endswith("#branch"))
        assert peak_amps == pytest.approx(5e-3, rel=1e-3) if top_code == 1 else peak_amps < 5e-3


def test_the_netlist_command_gives_a_circuit_that_spice_solves(ngspice):
    Path("rig.toml").write_text('[network]\nedges = ["A-B", "B-C", "C-µ"]\n[sim]\nideal = true', encoding="utf-8")
    assert ngspice(twinrig("netlist", "--rig", "rig.toml", "--task", "divider").stdout)["free_b"] == pytest.approx(2.5)
    assert ngspice(twinrig("netlist", "--rig", "rig.toml").stdout)["clamped_b"] == 0


def test_a_scan_of_wipers_that_depend_on_voltage_agrees_with_ngspice(ngspice):
    with Rig(sim_rig(["B-A", "B-C"], ideal=True, wiper_rise_ohms=600, output_limit_amps=1)) as rig:
        bench, wiring = bench_of(rig), rig.spec.wiring
        bench.board.set_state(np.array([[0, 1]] * 2), 0)
        rig.connect(both="AC", check=False)
        rows = np.array([[1.0], [2.5], [5.0]])
        ours = bench.scan_volts((wiring.drive["free", "A"][4:],), rows, (wiring.sense["free", "B"][4:],), 0.01)
        theirs = [ngspice(netlist(bench, {"A": volts, "C": 0.0}))["free_b"] for volts in rows[:, 0]]
        assert ours[:, 0] == pytest.approx(theirs, abs=10e-6)


#: The flaws that change the form of the circuit.
OTHER_CIRCUITS = [
    {"summing": "passive", "summing_ohms": 1e5, "summing_percent": 5},
    {"summing": "buffered", "summing_percent": 5},
    {"wiper_rise_ohms": 60},
    {"summing": "passive", "wiper_rise_ohms": 200, "taps": 32},
]


@pytest.mark.parametrize("sim", OTHER_CIRCUITS)
@pytest.mark.parametrize("manual", [False, True])
@pytest.mark.parametrize(("edges", "top_code"), [(SIM16_EDGES, 1), (SIM16_EDGES + LADDER, 31)])
def test_summing_resistors_and_rising_wipers_agree_with_ngspice(ngspice, sim, manual, edges, top_code):
    nodes = sorted({node for edge in edges for node in edge.split("-")})
    faults = [{"kind": "cut", "where": edge} for edge in ("G-I", "H-I")]
    faults.append({"kind": "loose_edge", "where": edges[0], "twin": "free", "open_s": 10})
    spec = sim_rig(edges, tables=manual_tables(3, nodes) if manual else None, faults=faults, **CIRCUIT_FLAWS, **sim)
    with Rig(spec, seed=2, operator=lambda _: None) as rig:
        bench = bench_of(rig)
        bench.board.set_state(np.random.default_rng(0).integers(0, top_code + 1, (2, len(edges))), 0)
        rig.connect(both="BG", clamped="E", check=False)
        rig.drive(free={"B": 5.0, "G": 0.5}, clamped={"B": 5.0, "G": 0.5, "E": 1.0})
        assert rig.read("free")["H"] == pytest.approx(ngspice(netlist(bench, reading="free.H"))["free_h"], abs=50e-6)

        theirs = ngspice(netlist(bench))
        volts = bench.board.drives.terminal_volts(bench.now())
        assert volts == pytest.approx([theirs[name.lower()] for name in spice_names(bench)], abs=10e-6)
        if "summing" in sim:
            first_inputs = bench.board.flaws.summing.input_volts(volts)[:, 0]
            assert first_inputs == pytest.approx([theirs["plus_1"], theirs["minus_1"]], abs=10e-6)
