"""Reading what the operator types."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import load_task
from controller.tasks.task import BUILT_IN_TASKS
from controller.tui import typed
from drivers.errors import InputError
from drivers.spec.rig_file import load_rig

SIM16 = load_rig("sim16")


@pytest.mark.parametrize("text", ["A=4.5, B=0", "a = 4,5 V; b=0", " A=4.5 B=0.0V, "])
def test_voltages_are_read_as_people_write_them(text):
    assert typed.node_volts(text, SIM16, "inputs") == {"A": 4.5, "B": 0}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [("", "node=volts"), ("A=", "no value"), ("A=1 a=2", "twice"), ("A=nan", "not a number"), ("Z=1", "no node")],
)
def test_a_mistake_is_named(text, complaint):
    with pytest.raises(InputError, match=complaint):
        typed.node_volts(text, SIM16, "inputs")


@pytest.mark.parametrize("name", BUILT_IN_TASKS)
def test_the_form_gives_back_the_task_that_filled_it(name):
    task = load_task(name)
    assert typed.Fields.of(task).task(task).document() | {"data": ""} == task.document() | {"data": ""}


@pytest.mark.slow
@given(st.text("AB=, .5-ev", max_size=12), st.text("CD=, .2", max_size=8), st.integers(0, 12))
def test_whatever_is_typed_gives_a_value_or_a_message(inputs, targets, cursor):
    for read in (typed.Fields(inputs, targets).task, lambda: typed.nudged(inputs, cursor, 0.1, SIM16)):
        try:
            assert read()
        except InputError as error:
            assert ";" in str(error) or "write" in str(error)


def test_an_arrow_moves_the_voltage_at_the_cursor_and_stops_at_the_limit():
    assert typed.nudged("A=1, B=4.95", 2, -0.1, SIM16) == ("A=0.9, B=4.95", 5)
    assert typed.nudged("A=1, B=4.95", 6, 0.1, SIM16) == ("A=1, B=5", 8)
