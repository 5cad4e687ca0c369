"""Each filter as a function of an image alone, with settings that keep tests quick."""

import warnings
from functools import partial

import numpy as np
import pytest

import napari_reacdiff as rd


def along_a_field(image, **options):
    channels = options.get("channel_axis") is not None
    rank = len(options["axes"]) if "axes" in options else min(2, np.ndim(image) - channels)
    return rd.line_integral_convolution(image, [0.5, 1.0, -2.0][-rank:], 2, **options)


def heedless(function, **given):
    """Many of these tests' images have but one class, of which a reaction warns."""

    def call(image, **options):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* only one class")
            return function(image, **given, **options)

    return call


ORDER_BASED = {
    "grain_filter": partial(rd.grain_filter, area=4),
    "connected_median": partial(rd.connected_median, area=4),
    "disk_median": rd.disk_median,
    "remove_outliers": partial(rd.remove_outliers, threshold=2.5),
    "yaroslavsky_median": partial(rd.yaroslavsky, radius=2, neighborhood="rank", operator="median"),
}
AVERAGING = {
    "linear_diffusion": rd.linear_diffusion,
    "fisher_diffusion": heedless(rd.fisher_diffusion),
    "perona_malik": rd.perona_malik,
    "reaction_diffusion": heedless(rd.reaction_diffusion),
    "automatic_reaction": heedless(rd.reaction_diffusion, time=None),
    "three_levels": heedless(rd.reaction_diffusion, levels=3),
    "total_variation": rd.total_variation,
    "curvature_flow": partial(rd.curvature_flow, time=1.1),
    "gaussian_blur": rd.gaussian_blur,
    "yaroslavsky": partial(rd.yaroslavsky, radius=2),
    "speckle_diffusion": partial(rd.speckle_diffusion, time=2),
    "susan": partial(rd.susan, sigma=1),
    "tensor_diffusion": partial(rd.tensor_diffusion, time=1.2),
    "edge_enhancing_diffusion": partial(rd.edge_enhancing_diffusion, time=1.5),
    "coherence_enhancing_diffusion": partial(rd.coherence_enhancing_diffusion, time=1.5, rho=2),
    "lic_smooth": partial(rd.lic_smooth, length=1.5, angle_step=60),
    "line_integral_convolution": along_a_field,
    "inpaint": partial(rd.inpaint, num_iter=2),
    "upscale": rd.upscale,
    "denoise": rd.denoise,
    "destripe": rd.destripe,
    "deconvolve": partial(rd.deconvolve, fwhm=2),
    "richardson_lucy": partial(rd.deconvolve, fwhm=2, method="richardson_lucy", num_iter=5),
}
TWO_SPECIES = {
    "fitzhugh_nagumo": partial(rd.fitzhugh_nagumo, time=0.5),
    "brusselator": partial(rd.brusselator, time=0.1),
    "oregonator": partial(rd.oregonator, time=0.02),
}
# These need a movie or a true zero, or give labels, so their rules are in their own tests.
APART = (
    "correct_shading",
    "subtract_background",
    "correct_bleaching",
    "correct_drift",
    "combine_frames",
    "segment_objects",
    "segment_phases",
)
IN_IMAGE_UNITS = ORDER_BASED | AVERAGING
FILTERS = (
    IN_IMAGE_UNITS
    | TWO_SPECIES
    | {"noise_map": rd.noise_map, "align_rows": partial(rd.align_rows, shift=0.4)}
)


def each(filters=FILTERS, but=()):
    kept = {name: function for name, function in filters.items() if name not in but}
    return pytest.mark.parametrize("function", kept.values(), ids=kept)
