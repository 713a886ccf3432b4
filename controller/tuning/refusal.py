"""The error that ends one try at tuning."""

from drivers.errors import HardwareError


class UntrustedReadingsError(HardwareError):
    """The readings cannot be trusted for a tuning. The message says why, and what to do next.

    It reads on from "because". Unlike a fault of the link, it is worth one more try.
    """
