"""Loads the pytest plugin by name, for `-p controller.testing.plugin` or `pytest_plugins` in a conftest.py."""

import pytest

from _twinrig import pytest_plugin
from _twinrig.pytest_plugin import twinrig_operator, twinrig_rig, twinrig_session

__all__ = ["twinrig_operator", "twinrig_rig", "twinrig_session"]


def pytest_addoption(parser: pytest.Parser, pluginmanager: pytest.PytestPluginManager) -> None:
    if pluginmanager.is_registered(pytest_plugin):
        return
    # Under the name of its entry point, pytest will not load it a second time.
    pluginmanager.register(
        pytest_plugin, None if pluginmanager.is_blocked("twinrig") else "twinrig"
    )
    if any(name.endswith("conftest.py") for name, _ in pluginmanager.list_name_plugin()):
        # A conftest asked for it, which is too late for the hook that adds the short options.
        for option in pytest_plugin.SHORT_OPTIONS:
            pytest_plugin.add_if_free(parser, option, [])
