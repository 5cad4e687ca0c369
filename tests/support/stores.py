"""OME-Zarr stores as other software writes them."""

import numpy as np
import zarr


def image(group, pixels):
    group.create_array("0", data=pixels)
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1.0, 1.0]}]}
    axes = [{"name": name, "type": "space"} for name in "yx"]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [level]}]


def plate(name, wells=("A/1", "A/10", "B/2")):
    """Each well has two fields, whose pixels count them."""
    listed = {"plate": {"wells": [{"path": well} for well in wells]}}
    root = zarr.create_group(name, zarr_format=2, attributes=listed)
    for number, well in enumerate(wells):
        group = root.create_group(
            well, attributes={"well": {"images": [{"path": n} for n in "01"]}}
        )
        for field in range(2):
            image(group.create_group(str(field)), np.full((8, 8), 2 * number + field, np.uint16))
