"""Supervise a twin resistor network that trains itself. docs/api.md is the guide.

This package offers every public name of `controller`, `drivers` and `sim_backend`. Each is
imported on first use.
"""

import importlib
import typing

from _twinrig import clashes as _clashes
from _twinrig import command as _command

if _command.starting_as_module():
    _command.exit_on_clash()  # A command reports a clash in one line, with no traceback.
_clashes.refuse_clashes()

if typing.TYPE_CHECKING:
    from controller import *  # noqa: F403
    from drivers import *  # noqa: F403
    from sim_backend import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name == "__all__":
            return __dir__()
        if not name.startswith("_"):
            for package in _packages():
                if name in package.__all__:
                    found = getattr(package, name)
                    globals()[name] = found  # Python will find it without this function next time.
                    return found
        raise AttributeError(f"module 'twinrig' has no attribute {name!r}")

    def __dir__() -> list[str]:
        names = []
        for package in _packages():
            names += package.__all__
        return sorted(names)

    def _packages() -> typing.Iterator[typing.Any]:
        """Return the three packages, importing each only when the iteration reaches it."""
        # A script may have changed sys.path since it imported twinrig, so check again.
        _clashes.refuse_clashes()
        return map(importlib.import_module, _clashes.PACKAGES)
