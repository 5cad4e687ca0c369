"""Segmenting and measuring with the defaults, beside scikit-image at its best settings."""

import itertools
import warnings
from functools import partial

import numpy as np
import tifffile
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from skimage import color, feature, filters, measure, segmentation

import napari_reacdiff as rd

from .harness import bounds, goal, peak_bytes, race, races, seconds, table
from .objects import fields, materials, photographed, scatter

# Each set's arguments, and its least score. None stands for the peer's.
SETS = {
    "nuclei": ({}, 0.91),
    "dim_nuclei": ({}, 0.92),
    "histology": ({"channel_axis": -1}, None),
    "nuclei_3d": ({"axes": (0, 1, 2)}, None),
}
WIDTHS = (0, 0.5, 0.7, 1, 1.5, 2, 3, 4)
# A spot is found if a centroid lies within so many pixels of it.
NEAR = 3
COLUMNS = [
    *("label", "area", "centroid", "equivalent_diameter_area", "axis_major_length"),
    *("axis_minor_length", "eccentricity", "perimeter_crofton"),
    *("intensity_mean", "intensity_min", "intensity_max", "intensity_std"),
]


def f1(labels, truth):
    """Objects match if they share over half of their union."""
    size = truth.max() + 1
    pairs = labels.astype(np.int64) * size + truth
    shared = np.bincount(pairs.ravel(), minlength=(labels.max() + 1) * size).reshape(-1, size)
    found, known = shared.sum(axis=1), shared.sum(axis=0)
    matches = np.sum((3 * shared > found[:, None] + known)[1:, 1:])
    return 2 * matches / (np.count_nonzero(found[1:]) + np.count_nonzero(known[1:]))


def f1_of_points(found, truth):
    near = cdist(found.reshape(-1, 2), truth) <= NEAR
    return 2 * near[linear_sum_assignment(near, maximize=True)].sum() / (len(found) + len(truth))


def watershed(image, width=1, apart=5, share=1.0):
    """The usual pipeline: a Gaussian, Otsu's threshold, and a watershed of the distance."""
    smooth = filters.gaussian(image, width)
    mask = smooth > smooth.min() + share * (filters.threshold_otsu(smooth) - smooth.min())
    depth = ndimage.distance_transform_edt(mask)
    peaks = feature.peak_local_max(depth, min_distance=apart, exclude_border=False)
    markers = np.zeros(image.shape, int)
    markers[tuple(peaks.T)] = 1 + np.arange(len(peaks))
    return segmentation.watershed(-depth, markers, mask=mask)


def tidied_watershed(image, width, apart, share):
    """The same with filled holes, a smoothed distance and no specks, which scores higher."""
    smooth = ndimage.gaussian_filter(image, width)
    level = smooth.min() + share * (filters.threshold_otsu(smooth) - smooth.min())
    mask = ndimage.binary_fill_holes(smooth > level)
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(mask), 1)
    peaks = feature.peak_local_max(depth, min_distance=apart, exclude_border=False)
    markers = np.zeros(image.shape, int)
    markers[tuple(peaks.T)] = 1 + np.arange(len(peaks))
    labels = segmentation.watershed(-depth, markers, mask=mask)
    return labels * (np.bincount(labels.ravel()) >= apart**image.ndim)[labels]


def _pairs(data, name):
    for path in sorted((data / "labelled" / name).glob("*_image.tif")):
        truth = tifffile.imread(path.with_name(path.name.replace("_image", "_labels")))
        yield tifffile.imread(path), truth.astype(np.int64)


def _best_watershed(pairs, is_stained):
    greys = [lambda x: x.astype(float)]
    if is_stained:
        greys = [lambda x: -x.mean(axis=-1), lambda x: color.rgb2hed(x)[..., 0]]
    # Large nuclei in heavy noise need the wider settings, and others would only wait for them.
    is_large = np.count_nonzero(pairs[0][1]) > 2000 * len(np.unique(pairs[0][1]))
    grid = ((3, 6, 10), (15, 25, 40)) if is_large else ((0.5, 1, 2), (3, 5, 8, 12))
    return max(
        np.mean([f1(tidied_watershed(grey(image), *settings), truth) for image, truth in pairs])
        for grey, *settings in itertools.product(greys, *grid, (0.6, 0.8, 1.0))
    )


def _row(name, scores, peer, least):
    cells = np.mean(scores), np.mean(scores[1::2] or np.nan), min(scores), peer
    shown = ["" if np.isnan(cell) else f"{cell:.3f}" for cell in cells]
    return [f"`{name}`, {len(scores)}", *shown, goal(cells[0], least or round(peer, 3))]


def _spots(data):
    images, truths = [], []
    for path in sorted((data / "labelled" / "spots").glob("*_image.tif")):
        listed = path.with_name(path.name.replace("image.tif", "spots.csv"))
        images.append(tifffile.imread(path))
        truths.append(np.loadtxt(listed, delimiter=",", skiprows=1)[:, ::-1] - 1)
    ours = []
    for image, truth in zip(images, truths, strict=True):
        found = rd.measure_objects(rd.segment_objects(image), image)
        ours.append(f1_of_points(np.c_[found["centroid-0"], found["centroid-1"]], truth))

    def log(widths, share):
        found = (feature.blob_log(x / 1, *widths, 3, None, threshold_rel=share) for x in images)
        return np.mean([f1_of_points(a[:, :2], b) for a, b in zip(found, truths, strict=True)])

    grid = itertools.product(((1, 1.2), (1, 2), (1.3, 1.5), (1.5, 2)), (0.1, 0.15, 0.2, 0.25, 0.3))
    return _row("spots", ours, max(itertools.starmap(log, grid)), None)


def labelled(data):
    rows = []
    for name, (where, least) in SETS.items():
        pairs = list(_pairs(data, name))
        ours = [f1(rd.segment_objects(image, **where), truth) for image, truth in pairs]
        rows.append(_row(name, ours, _best_watershed(pairs, "channel_axis" in where), least))
    header = [
        "F1: the set, and its images",
        "Ours",
        "Every second image",
        "Our worst",
        "Tuned peer",
    ]
    return table([*header, "Target"], [*rows, _spots(data)])


def simulated(seeds=range(200, 205)):
    scores = {}
    for seed in seeds:
        for name, (image, truth) in fields(np.random.default_rng(seed)).items():
            found = rd.segment_objects(image, axes=range(image.ndim))
            scores.setdefault(name, []).append(f1(found, truth))
    rows = [[name, np.mean(each), min(each)] for name, each in scores.items()]
    return table(["F1 in simulation", "Mean of five", "Worst"], rows)


def _otsu(image, count):
    """Yield multi-Otsu's phases after each Gaussian. Many classes take long with many bins."""
    for smooth in (ndimage.gaussian_filter(image, width) for width in WIDTHS):
        bins = {2: 256, 3: 256, 4: 128, 5: 64}.get(count, 32)
        yield np.digitize(smooth, filters.threshold_multiotsu(smooth, count, nbins=bins))


def phases(data):
    rows = []
    for name, (image, truth) in materials(np.random.default_rng(100)).items():
        ours = 100 * np.mean(rd.segment_phases(image, axes=range(image.ndim)) != truth)
        peer = min(100 * np.mean(each != truth) for each in _otsu(image, truth.max() + 1))
        rows.append([name, ours, peer, ours / peer, goal(ours / peer, most=0.6)])
    yield table(["% of pixels in a wrong phase", "Ours", "Multi-Otsu", "Ratio", "Target"], rows)
    if data:
        scores = [
            [
                2 * np.sum((each == 0) & (truth > 0)) / (np.sum(each == 0) + np.sum(truth > 0))
                for each in (rd.segment_phases(image), *_otsu(image / 1, 2))
            ]
            for image, truth in _pairs(data, "alloy")
        ]
        ours, *peers = np.mean(scores, axis=0)
        cells = f"{ours:.3f}", f"{max(peers):.3f}", goal(ours, round(max(peers), 3))
        yield table(["Dice", "Ours", "Multi-Otsu", "Target"], [["`alloy`, 4 images", *cells]])


def coverage():
    rng, ramp = np.random.default_rng(100), np.linspace(100, 300, 1024)

    def grainy(scene):
        return scene + ndimage.gaussian_filter(rng.normal(0, 50, scene.shape), 1.5)

    noises = {
        "100 photons on 20": (100, 20, rng.poisson),
        "1 photon on 0.05": (1, 0.05, rng.poisson),
        "30 photons on a ramp": (30, ramp, rng.poisson),
        "A camera with gain and read noise": (
            100,
            10,
            lambda x: rng.normal(100 + 3 * rng.poisson(x / 3), 2).round(),
        ),
        "Correlated noise": (20, 100, grainy),
    }
    scenes = {
        "5 pixels wide": scatter(rng, (1024, 1024), 3000, 2.5, gap=1),
        "16 pixels": scatter(rng, (1024, 1024), 1000, 8, gap=0.5),
        "16 pixels, touching": scatter(rng, (1024, 1024), 2000, 8, gap=-0.1),
    }
    rows = []
    for name, (height, ground, noise) in noises.items():
        shares = []
        for labels in scenes.values():
            light = height * np.r_[0, rng.uniform(0.5, 2, labels.max())][labels]
            found = rd.measure_objects(labels, noise(ground + light))
            truth = np.bincount(labels.ravel(), light.ravel())[found["label"]]
            is_covered = np.abs(found["intensity_net"] - truth) < 2 * found["intensity_net_error"]
            shares.append(100 * is_covered.mean())
        verdict = f"{goal(min(shares), 90)}; {goal(max(shares), most=99)}"
        rows.append([name, *(f"{share:.1f}" for share in shares), verdict])
    return table(["% within two errors of the truth", *scenes, "Target"], rows)


def speeds():
    rng, entries = np.random.default_rng(100), []
    for count, radius in ((1000, 10), (100, 30), (10_000, 3)):
        labels = scatter(rng, (1024, 1024), count, radius, gap=-0.1)
        image = photographed(rng, labels, (60, 150), texture=0.1).astype(np.uint16)
        peer = "Gaussian, Otsu, watershed", partial(watershed, image, apart=radius // 2 + 1), 4
        case = f"Segmenting {count:,} objects in 1024²"
        entries.append(race(case, partial(rd.segment_objects, image), peer))
    peer = "`regionprops_table`", partial(measure.regionprops_table, labels, image, COLUMNS), 5
    few = ["label", "area", "centroid", "intensity_mean"]
    plain = "The same, for four columns", partial(measure.regionprops_table, labels, image, few), 5
    ours = partial(rd.measure_objects, labels, image)
    return races([*entries, race("Measuring the 10,000", ours, peer, plain)])


def growth():
    rng, rows = np.random.default_rng(100), []
    pairs = []
    for side, count in ((1024, 1000), (3238, 10_000)):
        labels = scatter(rng, (side, side), count, 10, gap=-0.1)
        pairs.append((labels, photographed(rng, labels, (60, 150)).astype(np.uint16)))
    for name, call in (
        ("`segment_objects`", lambda labels, image: rd.segment_objects(image)),
        ("`segment_phases`", lambda labels, image: rd.segment_phases(image)),
        ("`measure_objects`", rd.measure_objects),
    ):
        for what, cost in (("time", seconds), ("memory", peak_bytes)):
            small, large = (cost(partial(call, *pair)) for pair in pairs)
            rows.append((f"{name}, {what}", large / small, 12))
    return bounds(["At ten times the pixels and objects", "Ratio"], rows)


def tables(data):
    warnings.simplefilter("ignore", rd.CautionWarning)
    if data:
        yield labelled(data)
    yield simulated()
    yield from phases(data)
    yield coverage()
    yield speeds()
    yield growth()
