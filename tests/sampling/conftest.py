import pytest

from spectrax.sampling import kennard_stone, neighbours, points


@pytest.fixture
def streamed(monkeypatch):
    """Limits so small that a few spectra go the way of a cube larger than memory."""
    monkeypatch.setattr(points, "HELD_BYTES", 0)
    monkeypatch.setattr(points, "HELD_WIDTH", 0)
    monkeypatch.setattr(points, "BATCH_BYTES", 2000)
    monkeypatch.setattr(kennard_stone, "SHORTLIST_MINIMUM", 6)
    monkeypatch.setattr(kennard_stone, "LEAF_SIZE", 4)
    monkeypatch.setattr(kennard_stone, "SKETCH_WIDTH", 2)
    monkeypatch.setattr(neighbours, "LEAF_SIZE", 2)


@pytest.fixture(params=["held", "streamed"])
def either_way(request):
    if request.param == "streamed":
        request.getfixturevalue("streamed")
