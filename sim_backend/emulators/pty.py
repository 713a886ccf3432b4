"""A serial port that can vanish and come back. POSIX only."""

import contextlib
import fcntl
import os
import shutil
import struct
import tempfile
import termios
import tty
from pathlib import Path
from typing import Any

#: In packet mode, each read of our end begins with a byte that reports what the client has done.
_PACKET_MODE_ON = struct.pack("i", 1)
#: More than a client sends at once.
_READ_BYTES = 65536


class Pty:
    """A pseudo-terminal that clients open through the symbolic link `link`.

    The link keeps its path while the pty behind it comes and goes, like the link that udev makes
    for a USB adapter.
    """

    def __init__(self, name: str) -> None:
        self.link = Path(tempfile.mkdtemp(prefix="twinrig-serial-"), name)
        #: The file descriptors of our end and the client's, or none while disconnected.
        self.ends: tuple[int, ...] = ()
        self.connect()

    @property
    def our_end(self) -> int:
        """The file descriptor on which the emulator hears the client."""
        our_end, _ = self.ends
        return our_end

    def client_settings(self) -> list[Any]:
        """Return the settings that the client has given its port, as `termios` lists them."""
        _, client_end = self.ends
        return termios.tcgetattr(client_end)

    def connect(self) -> None:
        """Put a new pty behind the link, and only then hang up the old one."""
        # The client's end is held open here too, or the pty would hang up between clients.
        our_end, client_end = os.openpty()
        tty.setraw(client_end)

        # As on a real port, DTR is to fall when the client closes the port.
        settings = termios.tcgetattr(client_end)
        settings[tty.CFLAG] |= termios.HUPCL
        termios.tcsetattr(client_end, termios.TCSANOW, settings)

        fcntl.ioctl(our_end, termios.TIOCPKT, _PACKET_MODE_ON)
        os.set_blocking(our_end, False)

        new_link = self.link.with_suffix(".new")
        new_link.symlink_to(os.ttyname(client_end))
        new_link.replace(self.link)
        self._hang_up()
        self.ends = (our_end, client_end)

    def disconnect(self) -> None:
        """Make the port vanish, as if its cable were pulled."""
        self.link.unlink(missing_ok=True)
        self._hang_up()

    def close(self) -> None:
        """Make the port vanish for good, and remove the link's folder."""
        self.disconnect()
        shutil.rmtree(self.link.parent, ignore_errors=True)

    def receive(self) -> tuple[bytes, bool]:
        """Return what the client has sent, and whether it has flushed its input."""
        try:
            packet = os.read(self.our_end, _READ_BYTES)
        except BlockingIOError:
            return b"", False
        status = packet[0]
        return packet[1:], bool(status & termios.TIOCPKT_FLUSHREAD)

    def send(self, data: bytes) -> None:
        """Send bytes to the client. Those that nobody reads are lost, as on a wire."""
        with contextlib.suppress(BlockingIOError):
            os.write(self.our_end, data)

    def _hang_up(self) -> None:
        for end in self.ends:
            os.close(end)
        self.ends = ()
