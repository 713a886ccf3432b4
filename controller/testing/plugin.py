"""Loads the pytest plugin by name.

Use it as `pytest -p controller.testing.plugin`, or list it in `pytest_plugins` in a conftest.py.
"""

import pytest

from _twinrig import pytest_plugin
from _twinrig.pytest_plugin import twinrig_operator, twinrig_rig, twinrig_session

__all__ = ["twinrig_operator", "twinrig_rig", "twinrig_session"]


def pytest_addoption(parser: pytest.Parser, pluginmanager: pytest.PytestPluginManager) -> None:
    """Register the plugin, unless pytest has loaded it already."""
    if pluginmanager.is_registered(pytest_plugin):
        return

    # Under the name of its entry point, the plugin will not be loaded a second time. That name
    # cannot be used if `-p no:twinrig` has blocked it.
    plugin_name = None if pluginmanager.is_blocked("twinrig") else "twinrig"
    pluginmanager.register(pytest_plugin, plugin_name)

    if any(name.endswith("conftest.py") for name, _ in pluginmanager.list_name_plugin()):
        # A conftest asked for the plugin, which is too late for its hook to add the short options.
        for option in pytest_plugin.SHORT_OPTIONS:
            pytest_plugin.add_if_free(parser, option, [])
