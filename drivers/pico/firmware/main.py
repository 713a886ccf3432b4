"""MicroPython runs this at power-up. `twinrig flash` puts it beside the `firmware` folder."""

from firmware.server import run  # type: ignore[import-not-found]

run()
