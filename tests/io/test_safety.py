"""Nothing is lost: not by replacing, by stopping, by resuming or in silence."""

import os
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from command_line import copy, reacdiff
from stores import image, plate

from napari_reacdiff._io import atomic
from napari_reacdiff._io.core import large
from napari_reacdiff._io.core.sink import Sink
from napari_reacdiff._io.formats import table

PLANE = np.arange(256, dtype=np.uint16).reshape(16, 16)


def snapshot():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def labelled(name):
    image(group := zarr.create_group(name, zarr_format=2), PLANE)
    image(group.create_group("labels").create_group("cells"), PLANE)


def two_series(name):
    with tifffile.TiffWriter(name) as file:
        file.write(PLANE)
        file.write(PLANE[:8])


def two_arrays(name):
    with Path(name).open("wb") as file:
        np.save(file, PLANE)
        np.save(file, PLANE + 1)


def two_units(name):
    fits.HDUList([fits.PrimaryHDU(PLANE), fits.ImageHDU(PLANE + 1)]).writeto(name)


RICHER = {
    "plate.zarr": plate,
    "labelled.zarr": labelled,
    "table.zarr": lambda name: zarr.create_group(name).create_array("X", data=np.ones((3, 3))),
    "series.tif": two_series,
    "arrays.npy": two_arrays,
    "units.fits": two_units,
}


@pytest.mark.parametrize("name", RICHER)
@pytest.mark.parametrize("onto_itself", [False, True])
def test_what_holds_more_than_was_read_is_never_replaced(name, onto_itself):
    np.save("in.npy", PLANE)
    RICHER[name](name)
    if onto_itself and name == "units.fits":
        reacdiff("run", "susan", name, "-o", name, "--overwrite")
        assert np.array_equal(fits.getdata(name, 1), PLANE + 1)
        return
    before = snapshot()
    assert (
        "not replaced" in copy(name if onto_itself else "in.npy", name, "--overwrite", expect=1).err
    )
    assert snapshot() == before


def test_a_store_is_not_replaced_by_a_part_of_itself():
    plate("p.zarr")
    assert "holds the input" in copy("p.zarr/A/1/0", "p.zarr", "--overwrite", expect=1).err


def test_an_earlier_result_is_replaced_but_not_one_with_more_work_in_it():
    two_units("in.fits")
    for output in ("out.fits", "out.ome.zarr") * 2:
        reacdiff("run", "susan", "in.fits", "-o", output, "--overwrite")
    assert "not replaced" in copy("in.fits", "out.fits", "--overwrite", "--series", 1, expect=1).err


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr", ".fits", ".nii", ".mrc", ".npy"])
def test_a_draft_never_looks_finished(suffix, monkeypatch):
    store, seen = Sink.store, []

    def watch(self, data, target):
        store(self, data, target)
        seen.extend(path for path in Path("out").rglob("*") if table.suffix_of(path))
        seen.extend(p for p in Path("out").rglob(".zattrs") if "multiscales" in p.read_text())
        raise KeyboardInterrupt

    np.save("in.npy", PLANE)
    monkeypatch.setattr(Sink, "store", watch)
    copy("in.npy", f"out/a{suffix}", expect=130)
    assert seen == list(Path("out").iterdir()) == []


def test_a_store_that_a_kill_caught_in_mid_swap_is_put_back(here, monkeypatch):
    left = here / f"{atomic._PREFIX}999-x"
    image(zarr.create_group(left / "replaced" / "a.zarr", zarr_format=2), PLANE)
    monkeypatch.setattr("psutil.pid_exists", lambda pid: False)
    atomic.sweep(here)
    assert (np.array_equal(table.read(here / "a.zarr").data, PLANE), left.exists()) == (True, False)


@pytest.mark.parametrize("suffix", [".ome.zarr", ".fits"])
def test_resuming_in_the_inputs_folder_filters_no_result(suffix):
    Path("raw").mkdir()
    tifffile.imwrite("raw/a.tif", PLANE)
    np.save("raw/a.npy", PLANE)
    np.save("raw/b.npy", PLANE)
    copy("raw", "raw", "--format", suffix, "--skip-existing")
    before = snapshot()
    assert "3 skipped" in copy("raw", "raw", "--format", suffix, "--skip-existing").out
    assert snapshot() == before


def test_what_a_folder_holds_besides_images_is_named(monkeypatch):
    Path("raw/locked").mkdir(parents=True)
    Path("raw/notes.txt").touch()
    np.save("raw/a.npy", PLANE)
    listing = Path.iterdir

    def refuse(path):
        if path.name == "locked":
            raise PermissionError(13, "Permission denied")
        return listing(path)

    monkeypatch.setattr(Path, "iterdir", refuse)
    said = copy("raw", "out").out
    assert "notes.txt" in said
    assert "locked is left out: Permission denied" in said
    assert Path("out/a.npy").exists()


@pytest.mark.parametrize("suffix", [".tif", ".fits", ".nii", ".mrc", ".npy"])
def test_a_full_disk_is_blamed_on_the_output(suffix, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    np.save("in.npy", PLANE)
    monkeypatch.setattr(os, "posix_fallocate", fail, raising=False)
    assert (
        f"out{suffix} cannot be written: No space" in copy("in.npy", f"out{suffix}", expect=1).err
    )


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr", ".fits", ".fits.gz", ".nii.gz", ".mrc"])
def test_a_large_output_is_never_whole_in_memory(suffix, monkeypatch):
    np.save("small.npy", PLANE)
    np.save("in.npy", stack := np.zeros((64, 512, 512), np.uint16))
    monkeypatch.setattr(large, "EAGER_BYTES", 0)
    monkeypatch.setattr(large, "_CHUNK_PIXELS", 1 << 18)
    copy("small.npy", f"warm{suffix}")
    tracemalloc.start()
    copy("in.npy", f"out{suffix}", "--workers", 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < stack.nbytes / 2
