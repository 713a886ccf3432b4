"""Pairs of nodes, signs and early stops, in a report and in a notebook."""

import pytest

from controller import Chart, Session
from controller.reports import facts
from drivers import InputError
from tests.support import sim_rig

CHAIN = ["A-B", "B-C", "C-D"]


def train(task, **options):
    with Session.open(sim_rig(CHAIN, ideal=True)) as session:
        return session.train(task, **options)


def allostery(**options):
    return train({"kind": "allostery", "inputs": {"A": 3, "D": 0}, "targets": {"c - b": -1.3}}, **options)


@pytest.mark.slow
def test_both_nodes_of_a_pair_are_signed_and_its_voltage_is_negative():
    run, chart = allostery(steps=3), Chart(layout="ABC")
    texts = {text.get_text(): text for text in chart.network(run).texts}
    assert [tuple(texts[sign].xy) for sign in "+−"] == [texts[node].get_position() for node in "CB"]
    assert "C-B: -1.3 V" in texts
    axes = chart.voltages(run, "c − b")
    free = next(line for line in axes.lines if line.get_label() == "free")
    assert free.get_ydata()[0] == pytest.approx(-1, abs=0.01)  # Three equal edges share 3 V.
    assert axes.get_ylim()[0] < -1.3 and axes.get_ylim()[1] >= 0
    with pytest.raises(InputError, match="C-B"):
        chart.voltages(run, "B-C")


def test_the_network_says_which_class_is_positive():
    data = {"x": [1, 2] * 12, "kind": ["low", "high"] * 12}
    roles = {"inputs": {"A": "x", "D": 2.5}, "outputs": ["B-C"], "positive": "high"}
    run = train({"kind": "classification", "data": data, "label": "kind", **roles}, steps=2)
    assert "B-C: + for high" in [text.get_text() for text in Chart().network(run).texts]


@pytest.mark.slow
@pytest.mark.parametrize(("options", "early"), [({"method": "best", "steps": 200}, True), ({"steps": 5}, False)])
def test_a_run_that_stopped_early_is_judged_by_its_final_error(options, early):
    run = allostery(**options)
    assert ("plateau" in facts.headline(run)) == (not early)
    assert ("plateau" in run._repr_html_()) == (not early)
    assert ("low training error" in run._repr_html_()) == early
    marks = [line.get_xdata()[0] for line in Chart().error(run).lines if line.get_label() == "clock stopped"]
    assert marks == [len(run["step"]) - 1] * early
