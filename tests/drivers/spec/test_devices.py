"""Drivers from other packages."""

from pathlib import Path

import pytest

from drivers import HardwareError, InputError, Rig
from drivers.spec.rig_file import rig_from_tables

DRIVER = '''
class Loopback:
    """Each input reads the output of the same number."""

    def __init__(self, spec):
        self.replies, self.volts = list(spec.settings.get("replies", [])), {}

    def resources(self): return []
    def open(self): return "loopback"
    def close(self): pass
    def write_volts(self, channels, volts): self.volts.update(zip((c[1:] for c in channels), volts))
    def read_volts(self, channels):
        return self.replies.pop(0) if self.replies else [self.volts[c[1:]] for c in channels]
    def write_lines(self, lines, levels): pass
    def read_lines(self, lines): return [False] * len(lines)
'''


@pytest.fixture(autouse=True)
def installed(monkeypatch, tmp_path):
    Path("lab_driver.py").write_text(DRIVER, encoding="utf-8")
    Path("lab-1.dist-info").mkdir()
    Path("lab-1.dist-info/METADATA").write_text("Name: lab\nVersion: 1\n", encoding="utf-8")
    Path("lab-1.dist-info/entry_points.txt").write_text(
        "[twinrig.drivers]\nloop = lab_driver:Loopback\n", encoding="utf-8"
    )
    monkeypatch.syspath_prepend(tmp_path)


def rig(driver="loop", wiring=None, **settings):
    free = {node: {"drive": f"box:o{i}", "switch": f"box:s{i}", "sense": f"box:i{i}"} for i, node in enumerate("AB")}
    devices = {"box": {"driver": driver, **settings}}
    wiring = {"trigger": "box:t", "free": free, **(wiring or {})}
    return Rig(rig_from_tables({"network": {"edges": ["A-B"]}, "devices": devices, "wiring": wiring}))


@pytest.mark.parametrize("reply", [None, [float("nan"), 0.0], [9.9e37, -9.9e37], [1.0]])
def test_a_third_party_driver_is_found_by_name_and_its_bad_replies_are_not_believed(reply):
    with rig(replies=[reply] if reply else []) as opened:
        opened.connect(free="AB")
        opened.drive(free={"A": 1.5})
        assert opened.identities == {"box": "loopback"}
        assert opened.read() == {"A": 1.5, "B": 0.0}


def test_a_lasting_nan_names_its_node():
    with rig(replies=[[0.0, float("nan")]] * 9) as opened, pytest.raises(HardwareError, match=r"node B .* reads NaN"):
        opened.read()


def test_an_unknown_driver_gets_the_nearest_name():
    with pytest.raises(InputError, match=r"devices.box.driver: .* did you mean 'loop'"):
        rig("lop")


def test_a_port_that_the_driver_lacks_is_refused_before_opening():
    with pytest.raises(InputError, match="box:1 is wired among the supply"):
        rig(wiring={"supply": ["box:1"]})
