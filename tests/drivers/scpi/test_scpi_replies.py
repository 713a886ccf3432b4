"""Replies that no emulated instrument gives, from a socket of the test's own, through pyvisa."""

import contextlib
import math
import socket
import threading
import time

import pytest

from drivers import DeviceSpec, LinkError
from drivers.scpi import ScpiDevice
from tests.support import sim_rig

IDENTITY = "Keysight Technologies,DAQ970A,0,0"
FINE = '+0,"No error"'


class Meter:
    """Answers the opening properly, and each `READ?` with whatever `reply` sends."""

    def __init__(self, reply):
        self.heard = []
        self.ending = None
        self._reply = reply
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._thread = threading.Thread(target=self._serve, daemon=True)

    @contextlib.contextmanager
    def device(self, **settings):
        resource = f"TCPIP::127.0.0.1::{self._listener.getsockname()[1]}::SOCKET"
        table = {"profile": "daq970a", "resource": resource, "visa_library": "py", **settings}
        device = ScpiDevice(DeviceSpec("meter", table, (), ("101", "102"), (), (), sim_rig(["A-B"]), 0))
        self._thread.start()
        with self._listener, contextlib.closing(device):
            device.open()
            yield device
        self._thread.join()

    def _serve(self):
        client, _ = self._listener.accept()
        try:
            with client, client.makefile("r", encoding="ascii") as lines:
                for line in lines:
                    self.heard.append(line)
                    if "READ?" in line:
                        self._reply(client)
                    else:
                        answers = [FINE] * line.count("ERR?") + [IDENTITY] * line.count("*IDN?")
                        client.sendall(f"{';'.join(answers)}\n".encode())
        except OSError as error:
            self.ending = error


def saying(text):
    return Meter(lambda client: client.sendall(text.encode("latin-1")))


@pytest.mark.parametrize(
    "reply",
    [
        f"45E+00,+2.00000000E+00;{FINE}\n",
        f"+1.23450000E+00,+2.0000E+00;{FINE}\n",
        f"+1.23450000E+00;{FINE}\n",
        f"+1.23450000E+00,+2.00000000E+00,+3.00000000E+00;{FINE}\n",
        "+1.23450000E+00,+2.00000000E+00\n",
        '+1.23450000E+00,+2.00000000E+00;+0,"No e\n',
        f"+1.23450000E+00,+2.00000000E+00;{FINE}\n" * 2,
        f"{FINE}\n",
        "+1\n",
        "\n",
        "\xff\x1b[2J\n",
        "9" * 70_000,
    ],
    ids=lambda reply: ascii(reply[:60]),
)
def test_a_reply_that_is_not_whole_is_a_link_fault(reply):
    with saying(reply).device() as meter, pytest.raises(LinkError, match=r"^meter: ") as fault:
        meter.read_volts(("101", "102"))
    assert str(fault.value).isprintable()
    assert len(str(fault.value)) < 400


def test_scpi_spells_nan_and_infinity_with_numbers_and_lines_may_end_in_crlf():
    with saying(f"+9.91000000E+37,-9.90000000E+37;{FINE}\r\n").device() as meter:
        nan, overload = meter.read_volts(("101", "102"))
    assert math.isnan(nan)
    assert overload == -math.inf


def test_one_scan_list_serves_every_read():
    instrument = saying(f"+1.00000000E+00,+2.00000000E+00;{FINE}\n")
    with instrument.device() as meter:
        assert [meter.read_volts((channel,)) for channel in ("101", "102")] == [[1], [2]]
    assert instrument.heard[-2:] == ["ROUT:SCAN (@101,102);:READ?;:SYST:ERR?\n", "READ?;:SYST:ERR?\n"]


@pytest.mark.slow
def test_bytes_that_trickle_in_for_ever_do_not_put_off_the_deadline():
    def trickle(client):
        while True:
            client.sendall(b"1")
            time.sleep(0.02)

    with Meter(trickle).device(timeout_s=0.5) as meter, pytest.raises(LinkError, match=r"within 0\.5 s"):
        meter.read_volts(("101",))


def test_a_closed_connection_is_not_mistaken_for_a_timeout():
    instrument = Meter(lambda client: client.shutdown(socket.SHUT_WR))
    with instrument.device() as meter, pytest.raises(LinkError, match="it closed the connection"):
        meter.read_volts(("101",))


def test_closing_aborts_the_connection_so_that_no_lost_request_is_sent_again():
    instrument = saying("")
    with instrument.device():
        pass
    assert isinstance(instrument.ending, ConnectionResetError)
