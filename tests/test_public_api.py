"""What a release promises. Names may be added to these lists, and never taken away."""

import importlib
import inspect
import re
from pathlib import Path

import pytest

import twinrig

ROOT = Path(__file__).parents[1]
PROMISED = {
    "controller": """Cascade Chart DecisionCurve Diagnosis Evaluation Event Measurement Plan Restoration Run Script
        Session Step Summary Sweep Task Training cascade_timing decision_curve load_run load_task plan sweep
        write_report
        Bounds Callback Finding Inference Listener MissingColumnError NetworkChangedError OnlyFallsError Progress
        RecordError Settling Skipped TwinClassifier TwinRegressor""",
    "drivers": """AnalogIn AnalogOut Device DeviceSpec DigitalOut HardwareError InputError LinkError Request Rig
        RigBusyError RigSpec Scanner Supply TwinrigError load_rig
        Cable Clock ExpiredError Limits Network Operator PowerLossError Terminated Timing UnreachableError
        Connection OverloadError Sequencer SupplyVoltage Tuning""",
    "sim_backend": "SimulatedBench netlist",
}


@pytest.mark.parametrize("name", PROMISED)
def test_each_package_exports_just_what_is_promised(name):
    package = importlib.import_module(name)
    assert sorted(package.__all__) == sorted(PROMISED[name].split())
    assert all(callable(getattr(package, export)) for export in package.__all__)


def test_twinrig_offers_the_very_same_objects_as_the_three_packages():
    offered = {}
    exec("from twinrig import *", offered)
    del offered["__builtins__"]
    assert offered == {
        name: getattr(importlib.import_module(package), name)
        for package, names in PROMISED.items()
        for name in names.split()
    }
    assert dir(twinrig) == sorted(offered)
    assert not hasattr(twinrig, "Sesion")


def test_every_kind_of_twinrig_error_is_exported_and_documented():
    sources = "".join(path.read_text(encoding="utf-8") for name in PROMISED for path in (ROOT / name).rglob("*.py"))
    bases = dict(re.findall(r"^class (\w+)\((\w+)", sources, re.MULTILINE))
    errors = {"TwinrigError", "Terminated"}
    while kinds := {name for name, base in bases.items() if base in errors} - errors:
        errors |= kinds
    guide = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert "RigBusyError" in errors
    assert errors <= set(twinrig.__all__)
    assert errors <= set(re.findall(r"`(\w+)`", guide))


def public_functions():
    """Each exported function and class, and each public method that our own code gives such a class."""
    for name in twinrig.__all__:
        export = getattr(twinrig, name)
        if getattr(export, "__module__", "").partition(".")[0] not in PROMISED:
            continue  # An alias of a type, such as Callback.
        yield name, export
        for member in dir(export) if inspect.isclass(export) else ():
            method = getattr(export, member) if not member.startswith(("_", "model_")) else None
            if inspect.isroutine(method) and (getattr(method, "__module__", None) or "").partition(".")[0] in PROMISED:
                yield f"{name}.{member}", method


def arguments_of(function):
    if inspect.isclass(function) and getattr(function, "_is_protocol", False):
        return []
    if hasattr(function, "model_fields"):
        return list(function.model_fields)  # A pydantic model has no signature until it is first used.
    try:
        return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    except ValueError:
        return []  # An exception that takes only its message.


def test_help_explains_every_argument_of_every_public_function():
    unexplained = []
    for name, function in public_functions():
        text = inspect.getdoc(function) or ""
        if not text:
            unexplained.append(name)
        for argument in arguments_of(function):
            if not re.search(rf"^\s+\*{{0,2}}{argument}: \S", text, re.MULTILINE):
                unexplained.append(f"{name}({argument})")
    assert unexplained == []


def test_the_citation_is_of_this_version():
    released = re.search(r'^version = "(.*)"', (ROOT / "pyproject.toml").read_text(encoding="utf-8"), re.MULTILINE)
    assert f"\nversion: {released[1]}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
