"""The error that ends one try at tuning."""

import re


class UntrustedReadingsError(Exception):
    """The readings cannot be trusted for a tuning. Unlike a fault of the link, that is tried again.

    The message reads on from "because", and says what to do next. Users get it in a
    `HardwareError`, if the second try fails too.
    """

    @property
    def seen(self) -> str:
        """The message's first clause, which says what was seen and gives no advice."""
        return re.split(r"[.;] ", str(self))[0]
