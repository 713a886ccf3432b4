import json
import re
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings

from drivers.errors import InputError
from drivers.spec.network_table import NetworkTable
from drivers.spec.rig_file import BUILT_IN_RIGS, Limits, Timing, load_rig, rig_from_tables
from drivers.spec.wiring import Correction, Terminal, WiringTable
from tests.mutations import damaged_bytes, damaged_tables
from tests.support import ROOT, SAMPLES, manual_tables, sim_rig

SAMPLE = SAMPLES / "rig-1.toml"
TEXT = SAMPLE.read_text(encoding="utf-8")


def loaded(content):
    Path("rig.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_rig("rig.toml")


def meaning(spec):
    return spec.network.edges, spec.network.positions, spec.limits, spec.timing, spec.wiring, spec.devices


def test_format_1_is_still_read():
    spec = load_rig(SAMPLE)
    assert spec.network.edges == ("A-B", "B-C", "A-C", "C-D", "B-D")
    assert spec.limits.max_volts == 4.5
    assert spec.timing.reconnects == 3
    assert spec.timing.cascade_s == pytest.approx(1.5e-3)  # 1.5 x 12.5 periods of 80 µs.
    assert spec.wiring.drive[Terminal("clamped", "B")] == "bench:ao5"
    assert spec.wiring.corrections == {"bench:ai1": Correction(gain=1.002, offset_volts=-0.001)}


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r").encode("utf-16"),
        f"# Prüfstand, 20 °C\n{TEXT}".encode("cp1252"),
        re.sub(r"(\d)\.(\d)", r"\1,\2", TEXT.replace("1.002", "1.0020")),
        re.sub(r"(?m)^\w+ =|^\[\w+\]", lambda key: key[0].upper(), TEXT),
        TEXT.replace("max_volts", '"Max volts"').replace("settle_s", "settle-s").replace("switched", " Switched"),
        TEXT.replace("\nA = {", "\na = {").replace('"bench:ai1" =', '"Bench : AI1" ='),
    ],
    ids=["notepad", "utf-16", "code page", "decimal commas", "capitals", "spaces", "names"],
)
def test_a_rig_means_the_same_however_it_was_saved(content):
    assert meaning(loaded(content)) == meaning(load_rig(SAMPLE))


def test_the_recorded_document_needs_no_other_file():
    Path("lab/nets").mkdir(parents=True)
    Path("lab/nets/two.txt").write_text("A B\nB C\n", encoding="utf-8")
    Path("lab/rig.toml").write_text('[network]\nfile = "nets\\two.txt"\n', encoding="utf-8")
    document = json.loads(json.dumps(load_rig("lab/rig.toml").document()))
    assert rig_from_tables(document).network.edges == ("A-B", "B-C")


def test_the_environment_overrides_only_the_default(monkeypatch):
    assert len(load_rig().network.edges) == 16
    monkeypatch.setenv("TWINRIG_RIG", "sim-divider")
    assert load_rig().name == "sim-divider"
    assert load_rig("SIM16").name == "sim16"


@pytest.mark.parametrize("name", BUILT_IN_RIGS)
def test_a_rig_without_devices_is_simulated_and_wired_everywhere(name):
    spec = load_rig(name)
    assert spec.simulated
    assert len(spec.wiring.drive) == len(spec.wiring.sense) == 2 * len(spec.network.nodes)


def test_a_live_rig_is_not_labelled_simulated_by_a_quoted_false():
    assert not loaded('emulated = "false"\n' + TEXT.replace('"sim"', '"daqmx"')).simulated


def test_a_manual_rig_has_loose_outputs_and_no_fixed_drives():
    wiring = sim_rig(tables=manual_tables(outputs=2)).wiring
    assert wiring.manual is True
    assert wiring.outputs == ("sim:out0", "sim:out1")
    assert wiring.drive == {}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "Format = 2\nnovelty = 1", "format 2 is newer .*upgrade"),
        ("[limits]", "[limit]", "limit: unknown key; did you mean 'limits'"),
        ("max_volts = 4.5", "max_volts = -1", "limits: min_volts is not below max_volts"),
        ("max_volts = 4.5", "max_volts = true", "limits.max_volts: is true or false"),
        ("margin = 1.5", "margin = 1.5\nMargin = 2", "timing.Margin: given twice"),
        ("reconnects = 3", "reconnects = 2.5", "timing.reconnects: is 2.5, but should be a whole number"),
        ('driver = "sim"', "", "devices.bench.driver: is missing"),
        ("[wiring]", '[devices.Bench]\ndriver = "sim"\n[wiring]', "devices.Bench: another device has this name"),
        ('"bench:trigger"', '"trigger"', 'wiring.trigger: .*write "device:channel"'),
        ('"bench:ao0"', '"bnech:ao0"', "wiring.free.A.drive: .*did you mean 'bench'"),
        ('"bench:ao0"', '"bench:AO2"', "wiring: channel bench:AO2 is used twice"),
        ('switch = "bench:line0", ', "", "wiring.free.A: a drive needs a switch"),
        ("\nB = { sense", "\nZ = { sense", "wiring.free.Z: the network has no node 'Z'"),
        ("\nB = { sense", "\na = { sense", "wiring.free.a: given twice"),
        ('"switched"', '"manual"', "wiring.free.A: a manual rig has no fixed drives"),
        ("supply = [", "outputs = [", "wiring.outputs: is for loose cables"),
        ('"bench:ai1" =', '"bench:ai9" =', "wiring.corrections: bench:ai9 is no drive or sense"),
    ],
)
def test_a_mistake_is_named_by_file_and_key(old, new, message):
    assert old in TEXT
    with pytest.raises(InputError, match=f"^rig.toml: {message}"):
        loaded(TEXT.replace(old, new))


def test_a_misspelt_file_name_gets_the_nearest_one():
    Path("bench.toml").touch()
    with pytest.raises(InputError, match=r"did you mean 'bench\.toml'"):
        load_rig("bench")


def test_the_manual_has_every_key_and_its_examples_load():
    page = (ROOT / "docs" / "rig-files.md").read_text(encoding="utf-8")
    keys = [key for table in (NetworkTable, Limits, Timing, WiringTable) for key in table.model_fields]
    assert [key for key in keys if f"`{key}`" not in page] == []
    examples = [tomllib.loads(block) for block in re.findall(r"(?s)```toml\n(.*?)```", page)]
    whole = [rig_from_tables(tables) for tables in examples if "network" in tables]
    assert {spec.wiring.manual for spec in whole} == {True, False}


@pytest.mark.slow
@settings(max_examples=200)
@given(damaged_tables(tomllib.loads(TEXT)))
def test_any_tables_are_a_rig_or_bad_input(tables):
    try:
        assert rig_from_tables(tables).timing.cascade_s > 0
    except InputError as error:
        assert str(error).startswith("rig: ")


@pytest.mark.slow
@settings(max_examples=100)
@given(damaged_bytes(TEXT.encode()))
def test_any_file_is_a_rig_or_bad_input(content):
    try:
        assert loaded(content).network.edges
    except InputError as error:
        assert str(error).startswith("rig.toml: ")
