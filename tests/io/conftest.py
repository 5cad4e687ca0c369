import pytest

from napari_reacdiff._io.core import large


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(params=["in memory", "lazily"])
def _size(request, monkeypatch):
    if request.param == "lazily":
        monkeypatch.setattr(large, "EAGER_BYTES", 0)
        monkeypatch.setattr(large, "_CHUNK_PIXELS", 1000)
