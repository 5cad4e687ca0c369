"""LIC smoothing, the tensor equations, inpainting and upscaling."""

import io
from functools import partial

import gmic
import imageio.v3 as iio
import numpy as np
from PIL import Image
from scipy import ndimage, optimize
from skimage import data as samples
from skimage.restoration import inpaint_biharmonic

import napari_reacdiff as rd

from .harness import duration, goal, in_new_process, noisy, psnr, race, races, scene, seconds, table

ONE_PASS = "smooth 60,0.4,0.6,1,1.5,0.8,30,2,0,1"
TWO_PASSES = "smooth 30,0.4,0.7,0.8,1,0.8,30,2,0,1 " * 2
smooth = partial(rd.lic_smooth, channel_axis=-1)
HOLE = np.hypot(*np.indices((1024, 1024)) - 512) < 100


def _gmic(image, command):
    images = gmic.ImageList(
        [gmic.Image(np.ascontiguousarray(image.transpose(1, 0, 2)[:, :, None]))]
    )
    gmic.run(command, images)
    return np.array(images[0].as_numpy())[:, :, 0].transpose(1, 0, 2)


def _inpainting_megabytes(function):
    """Return the growth of the process's peak, which counts a solver's own memory too."""
    return in_new_process(f"""
        import numpy as np, napari_reacdiff as rd
        from skimage.restoration import inpaint_biharmonic
        from benchmarks.memory import peak_megabytes
        image = np.ones((1024, 1024), "f4").cumsum(0)
        hole = np.hypot(*np.ogrid[-512:512, -512:512]) < 100
        {function}(image[400:440, 500:540], hole[400:440, 500:540])
        print(peak_megabytes(lambda: {function}(image, hole), growth=True))
    """)[0]


def _equal_quality(clean, image):
    """Run each equation just long enough to reach the PSNR of LIC's defaults."""
    wanted, own = psnr(smooth(image), clean), seconds(lambda: smooth(image))
    yield ["`lic_smooth`", "", wanted, duration(own), 1.0]
    for form in ("divergence", "trace"):
        run = partial(rd.tensor_diffusion, image, form=form, channel_axis=-1)
        best = optimize.minimize_scalar(
            lambda log, run=run: -psnr(run(8, contrast=np.exp(log)), clean), bounds=(2, 4.5)
        )
        run = partial(run, contrast=np.exp(best.x))
        times = np.arange(0.5, 16, 0.5)
        scores = np.array([psnr(state, clean) for state in run(times)])
        at = np.argmax(np.minimum(scores, wanted))
        taken = seconds(partial(run, times[at]))
        yield [
            f"`tensor_diffusion`, {form}",
            f"{times[at]:g}",
            scores[at],
            duration(taken),
            taken / own,
        ]


def _blockiness(image):
    steps = np.abs(np.diff(np.asarray(image, float), axis=1))
    return steps[:, 7::8].mean() / steps.mean()


def _scores(clean):
    image = noisy(clean, 25)
    Image.fromarray(clean).save(buffer := io.BytesIO(), "JPEG", quality=10)
    jpeg = np.array(Image.open(buffer))
    mask = (np.indices(clean.shape[:2]) // 8).sum(axis=0) % 2 == 1
    masked = np.where(mask[..., None], 0.0, clean)
    small, (height, width) = clean[::3, ::3].astype(float), clean.shape[:2]
    grid = np.indices((height, width)) / 3
    cubic = [ndimage.map_coordinates(c, grid, mode="nearest") for c in np.moveaxis(small, -1, 0)]
    results = [
        smooth(image),
        _gmic(image, ONE_PASS),
        _gmic(image, TWO_PASSES),
        deblocked := smooth(jpeg),
        jpeg,
        rd.inpaint(masked, mask, channel_axis=-1),
        inpaint_biharmonic(masked, mask, channel_axis=-1),
        rd.upscale(small, 3, channel_axis=-1)[:height, :width],
        np.dstack(cubic).clip(0, 255),
    ]
    return [*(psnr(result, clean) for result in results), _blockiness(deblocked), _blockiness(jpeg)]


def _wobble(slope):
    """Return how far a slanted edge strays from a line, after ours and after bicubic."""
    y, x = (np.indices((450, 450)) - 4) / 9
    small = (x - 5 - slope * y > 0.013).reshape(50, 9, 50, 9).mean(axis=(1, 3))
    y, x = np.indices((150, 150)) / 3
    for image in (rd.upscale(small, 3), ndimage.map_coordinates(small, [y, x], mode="nearest")):
        found = [np.interp(0.5, np.maximum.accumulate(row), x[0]) for row in image[15:-15]]
        yield f"{np.std(found - slope * y[15:-15, 0]):.3f}"


def speeds():
    image, plane = noisy(samples.astronaut(), 25), scene(1024, 1024)
    return [
        race(
            "`lic_smooth`, 512² RGB",
            lambda: smooth(image),
            ("G'MIC, one pass", lambda: _gmic(image, ONE_PASS), 5),
        ),
        race(
            "`inpaint`, radius 100 in 1024²",
            lambda: rd.inpaint(plane, HOLE),
            ("Biharmonic", lambda: inpaint_biharmonic(plane, HOLE), 1),
        ),
    ]


def tables(data):
    clean = samples.astronaut()
    yield races(speeds())
    memory = [f"{_inpainting_megabytes(f):.0f} MB" for f in ("rd.inpaint", "inpaint_biharmonic")]
    yield table(["Peak memory", "Ours", "Biharmonic"], [["That hole", *memory]])
    header = ["Astronaut, noise 25", "`time`", "PSNR", "Takes", "Relative to LIC"]
    yield table(header, list(_equal_quality(clean, noisy(clean, 25))))
    rows = [[f"{slope:g}", *_wobble(slope)] for slope in (0.08, 0.15, 0.3, 0.45, 0.6, 0.8)]
    yield table(["Slope of an edge", "Wobble after `upscale`, pixels", "After bicubic"], rows)
    if data:
        files = sorted((data / "denoise" / "colour").iterdir())
        mean = np.mean([_scores(iio.imread(path)) for path in files], axis=0)
        cases = [
            ("`lic_smooth`, noise 25", mean[0], "G'MIC, the better setting", max(mean[1:3]), 0.3),
            ("`lic_smooth`, JPEG quality 10", mean[3], "The JPEG", mean[4], 0),
            ("`inpaint`, 8-pixel checkerboard", mean[5], "Biharmonic", mean[6], 1),
            ("`upscale` by 3", mean[7], "Bicubic", mean[8], -0.1),
        ]
        rows = [[c, a, peer, b, a - b, goal(a - b, least)] for c, a, peer, b, least in cases]
        rows.append(
            ["JPEG steps on the grid, over all steps", mean[9], "The JPEG", mean[10], "", ""]
        )
        yield table(["Colour photographs, dB", "Ours", "Peer", "Peer's", "Gain", "Target"], rows)
