"""The connected and neighbourhood filters."""

from functools import partial

import cv2
import diplib
import higra
import numpy as np
from scipy import ndimage
from skimage import morphology

import napari_reacdiff as rd
from napari_reacdiff._samples import star_field

from .harness import race, races, scene, seconds, table

AREAS = (2, 3, 5, 10, 200)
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


def _kept(name, image, peaks):
    """Return the median share of the peaks' height, and of their flux, that is left."""
    image = image - np.median(image).astype(np.float32)

    def measures(u):
        return np.array([ndimage.maximum_filter(u, 3)[peaks], ndimage.uniform_filter(u, 11)[peaks]])

    shares = [np.median(measures(opening(image, a)) / measures(image), axis=1) for a in AREAS]
    return [name, *(f"{height:z.0%} / {flux:z.0%}" for height, flux in shares)]


def _brightest(evidence, count):
    peaks = evidence == ndimage.maximum_filter(evidence, 15)
    return peaks & (evidence >= np.sort(evidence[peaks])[-count])


def _astronomy(data):
    from astropy.io import fits

    files = ("M13_blue_0001.fits", "gmos.fits")
    cluster, spectrum = (fits.getdata(data / "astronomy" / f).astype(np.float32) for f in files)
    field = star_field()[0][0].astype(np.float32)
    stars = ndimage.median_filter(field, 3)
    lines = np.broadcast_to(np.median(spectrum, axis=0), spectrum.shape)
    yield _kept("Sample stars, FWHM 3.8 pixels", field, _brightest(stars, 30))
    yield _kept("Sample hot pixels", field, _brightest((field - stars) / stars, 30))
    yield _kept("M13, faint stars", cluster, _brightest(ndimage.gaussian_filter(cluster, 2), 30))
    yield _kept("GMOS, sky lines", spectrum, _brightest(lines, 600))
    yield _kept("GMOS, cosmic-ray tracks", spectrum, _brightest(spectrum - lines, 2))


def speeds():
    image, small = scene(1024, 1024), scene(512, 512).astype(np.uint8)
    kinds = {"uint8": image.astype(np.uint8), "uint16": (image * 200).astype(np.uint16)}
    kinds["float32"] = image
    others = [
        ("scikit-image", lambda: morphology.area_opening(kinds["uint8"], 10)),
        ("Higra", lambda: _higra(kinds["uint8"], 10)),
    ]
    return [
        *(
            race(
                f"Area opening, 1024² {kind}, area {area:,}",
                partial(opening, pixels, area),
                ("DIPlib", partial(_diplib, pixels, area), least),
                *others * ((kind, area) == ("uint8", 10)),
            )
            for area, least in ((10, 15), (50_000, 1))
            for kind, pixels in kinds.items()
        ),
        race(
            "Connected median, 512² uint8, area 10",
            lambda: rd.connected_median(small, 10),
            (
                "DIPlib, opening and closing",
                lambda: _diplib(_diplib(small, 10), 10, "closing"),
                1.5,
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
    ]


def tables(data):
    yield races(speeds())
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
        header = ["Peak / flux kept", *(f"Area {area}" for area in AREAS)]
        yield table(header, list(_astronomy(data)))
