import pytest


@pytest.fixture(autouse=True)
def save_pictures_on_request(request, monkeypatch):
    """Saving a picture takes longer than most commands. Unmarked tests build it, and save an empty file."""
    if not request.node.get_closest_marker("pictures"):
        monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
