"""The connected and neighbourhood filters."""

from functools import partial

import cv2
import diplib
import higra
import numpy as np
from scipy import ndimage
from skimage import morphology

import napari_reacdiff as rd

from .harness import race, races, scene, seconds, table

opening = partial(rd.grain_filter, polarity="bright")


def _diplib(image, area, polarity="opening"):
    return diplib.AreaOpening(image, filterSize=area, connectivity=1, polarity=polarity)


def _higra(image, area):
    tree, levels = higra.component_tree_max_tree(higra.get_4_adjacency_graph(image.shape), image)
    return higra.reconstruct_leaf_data(tree, levels, higra.attribute_area(tree) < area)


def _hard_images(side):
    y, x = np.indices((side, side), np.float32)
    return {
        "Noise": scene(side, side),
        "Constant": 0 * x,
        "Ramp": x + side * y,
        "Checkerboard": (x + y) % 2,
        "Plateau": np.where(
            np.hypot(x - side / 2, y - side / 2) < 0.45 * side, 300, scene(*x.shape)
        ),
    }


def _stars(data):
    from astropy.io import fits

    for name in ("gmos.fits", "M13_blue_0001.fits"):
        image = fits.getdata(data / "astronomy" / name).astype(np.float32)
        image -= np.median(image)
        smooth = ndimage.median_filter(image, 5)
        noise = 1.4826 * np.median(np.abs(image - smooth))
        peaks = (image == ndimage.maximum_filter(image, 9)) & (image > 20 * noise)
        # A star survives a median; a hot pixel or a cosmic ray does not.
        stars, hits = peaks & (smooth > 0.25 * image), peaks & (smooth < 0.05 * image)
        for area in (3, 5, 10):
            result = opening(image, area)
            flux = [ndimage.uniform_filter(a, 11)[stars] for a in (result, image)]
            shares = [(result / image)[stars], np.divide(*flux), (result / image)[hits]]
            yield [f"{name} ({stars.sum()}, {hits.sum()})", area, *map(np.median, shares)]


def tables(data):
    image, small = scene(1024, 1024), scene(512, 512).astype(np.uint8)
    kinds = {"uint8": image.astype(np.uint8), "uint16": (image * 200).astype(np.uint16)}
    kinds["float32"] = image
    others = [
        ("scikit-image", lambda: morphology.area_opening(kinds["uint8"], 10)),
        ("Higra", lambda: _higra(kinds["uint8"], 10)),
    ]
    yield races(
        *(
            race(
                f"Area opening, 1024² {kind}, area {area:,}",
                partial(opening, pixels, area),
                ("DIPlib", partial(_diplib, pixels, area), least),
                *others * ((kind, area) == ("uint8", 10)),
            )
            for area, least in ((10, 8), (50_000, 1))
            for kind, pixels in kinds.items()
        ),
        race(
            "Connected median, 512² uint8, area 10",
            lambda: rd.connected_median(small, 10),
            (
                "DIPlib, opening and closing",
                lambda: _diplib(_diplib(small, 10), 10, "closing"),
                0.25,
            ),
        ),
        race(
            "SUSAN, 1024² float32, radius 5",
            lambda: rd.susan(image, 2, contrast=40, radius=5),
            ("OpenCV bilateral", lambda: cv2.bilateralFilter(image, 11, 28, 2), 0.7),
        ),
        race(
            "Disk median, 1024² float32, radius 3",
            lambda: rd.disk_median(image, 3),
            ("SciPy", lambda: ndimage.median_filter(image, footprint=morphology.disk(3)), 1),
        ),
    )
    filters = {
        "Grains, area 10": rd.grain_filter,
        "Grains, area 50,000": partial(rd.grain_filter, area=50_000),
        "Connected median": rd.connected_median,
    }
    sets = [_hard_images(side) for side in (512, 1619)]
    rows = [
        [name]
        + [
            " / ".join(f"{1e9 * seconds(partial(f, s[name])) / s[name].size:.3g}" for s in sets)
            for f in filters.values()
        ]
        for name in sets[0]
    ]
    yield table(["ns a pixel, at 512² / ten times as many", *filters], rows)
    if data:
        header = ["File (stars, hits)", "Area", "Star peak kept", "Star flux kept", "Hit kept"]
        with np.errstate(all="ignore"):
            yield table(header, list(_stars(data)))
