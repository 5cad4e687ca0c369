import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from command_line import copy, reacdiff
from ome_zarr_models.v04.image import Image
from pictures import rng
from stores import image, plate

from napari_reacdiff._io.formats import table


@pytest.mark.usefixtures("_size")
def test_the_output_is_a_valid_pyramid(here, monkeypatch):
    monkeypatch.setattr("napari_reacdiff._io.core.pyramid._SMALLEST_SIDE", 16)
    monkeypatch.setattr("napari_reacdiff._io.formats.omezarr.writing._CHUNK_SIDE", 10)
    pixels = rng().random((2, 44, 61), np.float32)
    pixels[0, 0, 0] = np.nan
    meta = {
        "axes": "CYX",
        "Channel": {"Name": ["a", "b"]},
        "PhysicalSizeX": 0.5,
        "PhysicalSizeY": 2,
    }
    tifffile.imwrite("in.ome.tif", pixels, metadata=meta)
    copy("in.ome.tif", "out.ome.zarr")
    group = zarr.open_group("out.ome.zarr", mode="r")
    valid = Image.from_zarr(group).attributes
    assert [channel.label for channel in valid.omero.channels] == ["a", "b"]
    scale, shift = valid.multiscales[0].datasets[2].coordinateTransformations
    assert (scale.scale, shift.translation) == ([1, 8, 2], [0, 3, 0.75])
    means = np.nanmean(pixels[..., :60].reshape(2, 22, 2, 30, 2), axis=(2, 4))
    np.testing.assert_allclose(group["1"][..., :30], means, rtol=1e-5)
    assert [level.shape for level in table.read(here / "out.ome.zarr").levels] == [
        (2, 22, 31),
        (2, 11, 16),
    ]


def test_every_field_of_a_plate_can_be_reached():
    plate("p.zarr", ("B/2", "A/1", "A/10"))
    for series, value in ((3, 3), ("A/10/0", 4)):
        assert table.read(Path("p.zarr"), series).data[0, 0] == value
    assert "5 A/10/1" in reacdiff("info", "p.zarr").out
    copy("p.zarr", "out", "--series", "all", "--format", "npy")
    assert [np.load(path)[0, 0] for path in sorted(Path("out").iterdir())] == [*range(6)]
    assert "0 to 5" in copy("p.zarr", "x.npy", "--series", 6, expect=1).err


@pytest.mark.parametrize("listed", [True, False])
def test_a_collection_is_in_the_order_of_its_numbers(listed):
    root = zarr.create_group("a.zarr", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    root.create_group("OME", attributes={"series": list(map(str, range(12)))} if listed else {})
    for number in range(12):
        image(root.create_group(str(number)), np.full((4, 4), number))
    assert [table.read(Path("a.zarr"), n).data[0, 0] for n in (2, 10)] == [2, 10]


@pytest.mark.usefixtures("_size")
@pytest.mark.parametrize(("version", "separator"), [("0.1", "."), ("0.2", "/")])
def test_early_stores_do_not_say_how_their_chunks_are_named(version, separator):
    pixels = rng().integers(1, 255, (1, 2, 3, 8, 10), np.uint8)
    pyramid = {"version": version, "datasets": [{"path": "0"}]}
    group = zarr.create_group("a.zarr", zarr_format=2, attributes={"multiscales": [pyramid]})
    keys = {"name": "v2", "separator": separator}
    group.create_array("0", data=pixels, chunks=(1, 1, 1, 4, 5), chunk_key_encoding=keys)
    stored = json.loads((path := Path("a.zarr/0/.zarray")).read_text())
    del stored["dimension_separator"]
    path.write_text(json.dumps(stored))
    assert np.array_equal(np.asarray(table.read(Path("a.zarr")).data), pixels)
