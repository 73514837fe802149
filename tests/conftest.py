import os

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
# No test may reach the network or depend on this machine's data files.
os.environ["SNCD_OFFLINE"] = "1"
os.environ.pop("SNCD_DATA", None)


def pytest_addoption(parser):
    parser.addoption("--problems", type=int, default=400, help="size of the property test")


@pytest.fixture(autouse=True)
def empty_download_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache" / name)
