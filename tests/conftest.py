import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def plain_environment(monkeypatch):
    """Keep the developer's proxy and daemon settings out of the tests."""
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name.startswith("MONITOR_"):
            monkeypatch.delenv(name)
