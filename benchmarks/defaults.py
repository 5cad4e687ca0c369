"""Whole calls with nothing set, beside the work that each peer does by default."""

import warnings
from functools import partial

import bm3d
import cv2
import diplib
import numpy as np
import sep
import SimpleITK
from scipy import ndimage
from skimage import data as samples
from skimage import restoration

import napari_reacdiff as rd
from napari_reacdiff._catalog.recipe import job_for
from napari_reacdiff._engine.thread_pool import ThreadPool

from .harness import duration, goal, noisy, peer_seconds, seconds, table

_SIDES = (256, 512, 2048)
_NOISE = 20
# BM3D would take minutes on a larger image.
_MOST_FOR_BM3D = 512


def _area_filters(image):
    return diplib.AreaClosing(diplib.AreaOpening(image, filterSize=10), filterSize=10)


_PEERS = {
    "perona_malik": ("DIPlib, 5 steps", diplib.PeronaMalikDiffusion),
    "reaction_diffusion": ("DIPlib's Perona-Malik", diplib.PeronaMalikDiffusion),
    "coherence_enhancing_diffusion": ("DIPlib", diplib.CoherenceEnhancingDiffusion),
    "total_variation": ("scikit-image", lambda a: restoration.denoise_tv_chambolle(a / 255)),
    "curvature_flow": (
        "SimpleITK, 5 steps",
        lambda a: SimpleITK.CurvatureFlow(SimpleITK.GetImageFromArray(a)),
    ),
    "grain_filter": ("DIPlib, opening and closing", _area_filters),
    "connected_median": ("DIPlib, opening and closing", _area_filters),
    "disk_median": ("SciPy, 3 x 3", partial(ndimage.median_filter, size=3)),
    "susan": ("OpenCV bilateral", lambda a: cv2.bilateralFilter(a, 0, 2 * _NOISE, 2)),
    "denoise": ("BM3D", lambda a: bm3d.bm3d(a / 255, _NOISE / 255)),
    "subtract_background": ("sep", lambda a: a - sep.Background(a).back()),
}


def _image(side):
    return noisy(np.tile(samples.camera(), (4, 4))[:side, :side], _NOISE)


def _row(name, title, peer):
    cells, function = [], getattr(rd, name)
    for side in _SIDES:
        image = _image(side)
        own = seconds(partial(function, image))
        is_raced = name != "denoise" or side <= _MOST_FOR_BM3D
        ratio = f" ({peer_seconds(partial(peer, image)) / own:.3g})" if is_raced else ""
        cells.append(duration(own) + ratio)
    image = _image(512)
    choosing = seconds(lambda: job_for(rd.Recipe(name), image, threads=ThreadPool()))
    share = round(100 * choosing / seconds(partial(function, image)))
    return [f"`{name}`", title, *cells, min(share, 100), goal(share, most=40)]


def tables(data):
    with warnings.catch_warnings(action="ignore"):
        rows = [_row(name, *peer) for name, peer in _PEERS.items()]
    sides = [f"{side}²" for side in _SIDES]
    yield table(["Time (times faster)", "Peer", *sides, "Choosing at 512², %", "Target"], rows)
