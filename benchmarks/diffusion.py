"""Morfu's filters. Automatic parameters are resolved inside the timed call unless named."""

from functools import partial
from timeit import timeit

import cv2
import diplib
import numpy as np
import SimpleITK
from medpy.filter import anisotropic_diffusion

import napari_reacdiff as rd

from .harness import bounds, peak_bytes, race, races, scene

malik = partial(rd.perona_malik, time=5, dt=0.25, contrast=20)


def _itk(image, steps):
    return SimpleITK.GradientAnisotropicDiffusion(
        SimpleITK.GetImageFromArray(image), timeStep=0.125, numberOfIterations=steps
    )


def speeds():
    plane, volume = scene(2048, 2048), scene(64, 256, 256)
    colour = np.dstack([plane] * 3)
    bytes_ = colour.astype(np.uint8)
    diplib_malik = partial(diplib.PeronaMalikDiffusion, K=20, g="quadratic")
    return [
        race(
            "Perona-Malik, 2048², 20 steps",
            lambda: malik(plane),
            ("DIPlib", lambda: diplib_malik(plane, 20), 40),
            ("MedPy", lambda: anisotropic_diffusion(plane, 20, 20, 0.2, option=2)),
            ("SimpleITK", lambda: _itk(plane, 20)),
        ),
        race(
            "The same, three channels",
            lambda: malik(colour, channel_axis=-1),
            ("OpenCV (8-bit)", lambda: cv2.ximgproc.anisotropicDiffusion(bytes_, 0.1, 0.1, 20), 6),
        ),
        race(
            "Perona-Malik, 64 x 256², 3-D, 10 steps",
            lambda: malik(volume, time=2.5, axes=(0, 1, 2)),
            ("DIPlib", lambda: diplib_malik(diplib.Image(volume, None), 10), 25),
        ),
    ]


def tables(data):
    plane = scene(2048, 2048)
    yield races(speeds())
    large, small, holed = scene(6476, 6476), scene(4096, 32, 32), plane.copy()
    holed[::37, ::41] = np.nan
    reaction = partial(rd.reaction_diffusion, plane, 5, dt=0.25)
    levels = {"contrast": 20, "threshold": 100, "value_range": (0, 255)}

    def slower(call, than=lambda: malik(plane)):
        # In turns, so that a drift in the machine's speed reaches both.
        return np.median([timeit(call, number=1) / timeit(than, number=1) for _ in range(41)])

    yield bounds(
        ["Relative to Perona-Malik on 2048²", "Ratio"],
        [
            ("`reaction_diffusion`, time", slower(lambda: reaction(**levels)), 1.15),
            (
                "`reaction_diffusion`, time, both with automatic parameters",
                slower(reaction, lambda: malik(plane, contrast=None)),
                1.15,
            ),
            ("Ten times the pixels, time per pixel", slower(lambda: malik(large)) / 10, 1.3),
            (
                "Ten times the pixels, peak memory in images",
                peak_bytes(lambda: malik(large)) / large.nbytes,
                2.5,
            ),
            ("With missing pixels, time", slower(lambda: malik(holed)), None),
            ("On one thread, time", slower(lambda: malik(plane, workers=1)), None),
            ("4096 planes of 32², time", slower(lambda: malik(small)), None),
            ("The same on one thread, time", slower(lambda: malik(small, workers=1)), None),
        ],
    )
