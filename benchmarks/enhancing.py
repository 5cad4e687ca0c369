"""Edge-enhancing, coherence-enhancing and speckle-reducing diffusion, with defaults."""

from functools import partial

import diplib
import imageio.v3 as iio
import numpy as np
from scipy import ndimage

import napari_reacdiff as rd

from .acquisitions import fibres, membranes, phantom
from .harness import bounds, goal, peak_bytes, psnr, race, races, scene, table


def best_gaussian(image, truth):
    return max(psnr(ndimage.gaussian_filter(image, s), truth) for s in np.geomspace(0.5, 6, 16))


def best_on_logarithm(image, truth):
    """Perona-Malik at its best time, with the bias of the logarithm taken out."""
    results = np.exp(rd.perona_malik(np.log(image + 1), [2, 4, 8, 16, 32, 64])) - 1
    return max(psnr(each * image.mean() / each.mean(), truth) for each in results)


def _quality(data):
    for name, make, function, least in (
        ("Membranes", membranes, rd.edge_enhancing_diffusion, 3.5),
        ("Fibres", fibres, rd.coherence_enhancing_diffusion, 3),
    ):
        pairs = [make(np.random.default_rng(seed)) for seed in range(10, 13)]
        gain = np.mean(
            [
                psnr(function(a, axes=range(a.ndim)), truth) - best_gaussian(a, truth)
                for a, truth in pairs
            ]
        )
        yield [name, f"`{function.__name__}`", gain, "", goal(gain, least)]
    cases = {"Speckled phantom": [phantom(np.random.default_rng(seed)) for seed in range(10, 13)]}
    if data:
        cases["Real OCT"] = list(oct_pairs(data))
    for name, pairs in cases.items():
        scores = [
            [psnr(rd.speckle_diffusion(a), t), best_gaussian(a, t), best_on_logarithm(a, t)]
            for a, t in pairs
        ]
        ours, *peers = np.mean(scores, axis=0)
        yield [name, "`speckle_diffusion`", *(ours - peers), goal(ours - max(peers), 0)]


def oct_pairs(data):
    for path in sorted(data.rglob("*oct*_gt.*")):
        noisy = path.with_name(path.name.replace("_gt", "_noisy"))
        yield tuple(iio.imread(each).astype(np.float32) for each in (noisy, path))


def speeds():
    """Much of a small image's time is the call's own overhead, so several sizes are timed."""

    # A cycle renews the tensor only once, so single steps are taken one by one.
    def five_steps(image):
        for _ in range(5):
            image = rd.coherence_enhancing_diffusion(image, 1 / 6, contrast=1, rho=3)

    for side in (256, 512, 1024):
        image = scene(side, side)
        yield race(
            f"Coherence, 5 steps with the tensor renewed at each, {side}²",
            partial(five_steps, image),
            ("DIPlib", partial(diplib.CoherenceEnhancingDiffusion, image, 1, 3, 5), 50),
        )
    image = scene(512, 512)
    yield race(
        "Coherence, each side's defaults, 512²",
        partial(rd.coherence_enhancing_diffusion, image),
        ("DIPlib", partial(diplib.CoherenceEnhancingDiffusion, image), 10),
    )


def tables(data):
    header = ["dB above", "Filter", "The best Gaussian", "Perona-Malik on the logarithm", "Target"]
    yield table(header, list(_quality(data)))
    yield races(speeds())
    volume = np.random.default_rng(0).standard_normal((256, 512, 512), np.float32)
    extra = (
        peak_bytes(lambda: rd.edge_enhancing_diffusion(volume, axes=(0, 1, 2))) - volume.nbytes
    ) / 1e9
    yield bounds(
        ["Memory beyond input and output", "GB"], [("Edges in 3-D, 256 x 512 x 512", extra, 1)]
    )
