import pytest

from xinterp.spacetime import tiles


@pytest.fixture
def small_tiles(monkeypatch):
    """Of about 24 steps and 300 cells."""
    monkeypatch.setattr(tiles, "VALUES", 24 * 240)
    monkeypatch.setattr(tiles, "SHORTEST_WINDOW", 24)
