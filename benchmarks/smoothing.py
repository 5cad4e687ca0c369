"""Automatic amounts of smoothing on real pairs; total variation and curvature flow beside peers."""

from functools import partial

import numpy as np
import tifffile
from scipy import ndimage
from skimage import restoration
from skimage.data import camera

import napari_reacdiff as rd
from napari_reacdiff._catalog.job import prepare

from .harness import goal, noisy, psnr, race, races, seconds, table

# Each filter's amount, and how far it may lie below the best Gaussian.
FILTERS = {
    "perona_malik": ("time", -0.1),
    "tensor_diffusion": ("time", -0.1),
    "edge_enhancing_diffusion": ("time", -0.1),
    "total_variation": ("weight", -0.1),
    "linear_diffusion": ("time", None),
    "speckle_diffusion": ("time", None),
    "curvature_flow": ("time", None),
    "coherence_enhancing_diffusion": ("time", None),
}


def _pairs(data):
    for path in sorted(
        [*data.glob("microscopy/pairs/*_noisy.tif"), *data.glob("instruments/*_noisy.tif")]
    ):
        paths = path, path.with_name(path.name.replace("_noisy", "_gt"))
        image, truth = (tifffile.imread(each).astype(np.float32) for each in paths)
        # The two exposures differ in their scale.
        smooth = (ndimage.gaussian_filter(each, 3).ravel() for each in (truth, image))
        truth = np.polyval(np.polyfit(*smooth, 1), truth)
        best = max(psnr(ndimage.gaussian_filter(image, w), truth) for w in np.geomspace(0.4, 8, 14))
        yield image, truth, best


def automatic(data):
    pairs, rows = list(_pairs(data)), []
    image = next(image for image, *_ in pairs if image.shape == (512, 512))
    denoising = seconds(partial(rd.denoise, image))
    for name, (amount, least) in FILTERS.items():
        gains = [psnr(getattr(rd, name)(x, None), truth) - best for x, truth, best in pairs]
        choose = partial(prepare, name, image, {amount: None})
        choosing, running = (
            seconds(choose),
            seconds(partial(getattr(rd, name), image, **choose().params)),
        )
        costs = choosing / running, choosing / denoising
        verdict = (
            f"{goal(np.mean(gains), least)}; {goal(min(costs[0] / 3, costs[1]), most=1)}"
            if least
            else ""
        )
        rows.append([f"`{name}`", np.mean(gains), min(gains), max(gains), *costs, verdict])
    header = f"dB above the best Gaussian, {len(pairs)} real pairs", "Mean", "Worst", "Best"
    return table([*header, "Choosing, in runs", "In runs of `denoise`", "Target"], rows)


def energy(result, image, weight):
    result = result.astype(float)
    slopes = [np.diff(result, axis=a, append=result.take([-1], a)) for a in range(result.ndim)]
    return np.sum((result - image) ** 2) / 2 + weight * np.linalg.norm(slopes, axis=0).sum()


def speeds():
    import SimpleITK as sitk

    image, entries = noisy(camera(), 25).astype(np.float32), []
    for weight in (12, 25, 75):
        peer = partial(restoration.denoise_tv_chambolle, image, weight, eps=0, max_num_iter=200)
        ours, most = (
            partial(rd.total_variation, image, weight),
            1.001 * energy(peer(), image, weight),
        )
        count = next(n for n in range(1, 201) if energy(ours(num_iter=n), image, weight) <= most)
        case = f"Total variation, 512², weight {weight} on noise of 25"
        ours_at_par = partial(ours, num_iter=count)
        entries.append(race(f"{case}, {count} iterations", ours_at_par, ("scikit-image", peer, 30)))
        if weight == 25:
            entries.append(
                race("The same, to the default tolerance", ours, ("scikit-image", peer, None))
            )
    for shape in ((512, 512), (2048, 2048), (128, 128, 128)):
        image = np.random.default_rng(0).normal(size=shape).astype(np.float32)
        peer = partial(sitk.CurvatureFlow, sitk.GetImageFromArray(image), 0.125, 24)
        ours = partial(rd.curvature_flow, image, 3, dt=0.125, axes=range(image.ndim))
        case = f"Curvature flow, {shape[0]}{'²³'[image.ndim - 2]}, 24 steps"
        entries.append(race(case, ours, ("SimpleITK", peer, 40)))
    return races(entries)


def tables(data):
    if data:
        yield automatic(data)
    yield speeds()
