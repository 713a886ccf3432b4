"""The one model of the resistor network, against circuits that can be solved by hand."""

import ast

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.model.linear_model import LinearModel
from drivers import Network, load_rig
from tests.support import ROOT

#: 1, 2 and 5 kΩ in series.
CHAIN = LinearModel(Network(["A-B", "B-C", "C-D"]), 1 / np.array([1e3, 2e3, 5e3]))
ENDS = np.array([True, False, False, True])


def test_a_chain_divides_its_voltage_by_its_resistances():
    assert CHAIN.settled(np.array([8.0, 99, 99, 0]), ENDS) == pytest.approx([8, 7, 5, 0], abs=1e-5)
    assert CHAIN.weights("AD", "BC") == pytest.approx(np.array([[7, 5], [1, 3]]) / 8, abs=1e-6)


def test_a_chain_draws_the_current_of_its_total_resistance():
    assert CHAIN.admittance(ENDS) == pytest.approx(np.array([[1, -1], [-1, 1]]) / 8e3, rel=1e-6)
    assert CHAIN.ohms_between_nodes()[0] == pytest.approx([0, 1e3, 3e3, 8e3], abs=1e-6)


def test_a_part_that_a_cut_has_left_undriven_rests_at_zero():
    model = LinearModel(Network(["A-B", "B-C", "C-D"]), np.array([1.0, 0.0, 1.0]))
    assert model.weights("A", "BCD") == pytest.approx(np.array([[1, 0, 0]]), abs=1e-6)


@pytest.mark.parametrize("edges", [10, 1000], ids=["dense", "sparse"])
def test_voltage_falls_evenly_along_equal_edges(edges):
    model = LinearModel(Network([f"n{i}-n{i + 1}" for i in range(edges)]))
    driven, read = ["n0", f"n{edges}"], [f"n{edges // 5}"]
    assert model.weights(driven, read).ravel() == pytest.approx([0.8, 0.2], abs=1e-4)
    assert model.pool([*read, *driven]).weights(driven, read).ravel() == pytest.approx([0.8, 0.2], abs=1e-4)


@pytest.mark.slow
@given(st.integers(0, 10_000))
def test_what_is_measured_by_superposition_is_what_the_circuit_gives(seed):
    rng = np.random.default_rng(seed)
    model = LinearModel(load_rig("sim16").network, rng.uniform(1e-5, 1e-2, 16))
    weights = model.weights("GDB", "EI")

    def probe(rows):
        assert rows.min() >= 1
        assert rows.max() <= 4
        return rows @ weights

    wild = rng.uniform(-20, 20, (6, 3))
    assert model.probed_weights(probe, np.ones(3, bool), 1, 4, np.ones(2)) == pytest.approx(weights, abs=1e-5)
    assert model.extrapolated(probe, wild, 1, 4, np.ones(2)) == pytest.approx(wild @ weights, abs=1e-4)


def test_scatter_is_the_noise_about_one_set_of_weights():
    rng = np.random.default_rng(0)
    inputs = rng.uniform(0, 5, (4000, 2))
    outputs = inputs @ [[0.3], [0.7]] + rng.normal(0, 0.01, (4000, 1))
    assert CHAIN.scatter_volts(inputs, outputs, 3) == pytest.approx(0.01, rel=0.05)
    assert CHAIN.scatter_volts(inputs[:4], outputs[:4], 3) is None


@pytest.mark.slow
def test_only_the_model_makes_the_objects_that_assume_linearity():
    makers = set()
    for path in (ROOT / "controller").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("Scaling", "SpannedRows", "NodePool"):
                makers.add(path.name)
    assert makers == {"linear_model.py"}
