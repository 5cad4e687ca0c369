import os
import sys
import tempfile

import pytest

# The layer that pip gives macOS users, and the one that aborts on parallel kernels.
os.environ["NUMBA_THREADING_LAYER"] = "workqueue"
# Tests neither read nor change the developer's napari settings.
_settings = tempfile.TemporaryDirectory()
os.environ["NAPARI_CONFIG"] = os.path.join(_settings.name, "settings.yaml")  # noqa: PTH118
if sys.platform == "linux" and not os.environ.get("DISPLAY"):
    os.environ["QT_QPA_PLATFORM"] = "offscreen"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep a file in one process, and all real windows, which would take each other's focus."""
    for item in items:
        group = "windows" if "window" in item.fixturenames else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))


def pytest_unconfigure():
    _settings.cleanup()


@pytest.fixture
def viewer(qapp):
    """A viewer without a window, which is much quicker."""
    from napari.components import ViewerModel

    return ViewerModel()


@pytest.fixture
def dock(viewer, qtbot):
    """Make a widget by its title in the manifest."""
    from docks import widget_class

    def make(title):
        qtbot.addWidget(widget := widget_class(title)(viewer))
        return widget

    return make


@pytest.fixture
def window(qapp):
    """A real viewer at laptop size."""
    if os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        pytest.skip("needs a display; scripts/test.py starts one")
    import napari

    real = napari.Viewer()
    real.window.resize(1366, 768)
    yield real
    real.close()
    qapp.processEvents()
