"""`denoise` along time, against frame by frame."""

import numpy as np
from skimage import data as samples

import napari_reacdiff as rd

from .harness import bounds, goal, psnr, seconds, table
from .recordings import MOTIONS, filmed, firing, height_kept

_FRAMES, _SIDE, _PEAK = 48, 192, 20
_TARGETS = {"still": 9, "drifting": 4.7, "moving": 1.8, "shaking": 5.2}


def _deforming(t, rng):
    y, x = np.indices((_SIDE, _SIDE))
    return 0.1 * t * np.sin(x / 25), 0.1 * t * np.cos(y / 30)


def _row(name, truth, target=None, events=None):
    movie = np.random.default_rng(7).poisson(truth).astype(np.float32)
    result = rd.denoise(movie, time_axis=0)
    first, alone = (psnr(rd.denoise(movie, model=m), truth, _PEAK) for m in ("reaction1", None))
    score, height = psnr(result, truth, _PEAK), events and height_kept(result, truth, events)
    kept = f"{100 * height:.0f}, {goal(100 * height, 80)}" if events else ""
    return [name, first, alone, score, score - alone, goal(score - alone, target), kept]


def tables(data):
    stain = 255.0 - samples.immunohistochemistry()[..., 2]
    scene = _PEAK * (stain / stain.max()) ** 2
    rows = [
        _row(name.capitalize(), filmed(scene, MOTIONS[name], _FRAMES, _SIDE), target)
        for name, target in _TARGETS.items()
    ]
    for name, decay, target in (("Firing", 4, 7.7), ("Flashing for one frame", 0.01, None)):
        truth, events = firing(0.6 * scene[:_SIDE, :_SIDE], _FRAMES, 0.25 * _PEAK, decay)
        rows.append(_row(name, truth, target, events))
    rows.append(_row("Deforming", filmed(scene, _deforming, _FRAMES, _SIDE)))
    unrelated = filmed(scene, lambda t, rng: rng.uniform(0, 300, 2), _FRAMES, _SIDE)
    rows.append(_row("Unrelated frames", unrelated))
    header = ["Movie", "Frames, `reaction1`", "Frames", "With time", "Gain", "Target"]
    yield table([*header, "Height kept, %"], rows)
    costs = []
    for name, motion in (
        ("Still", MOTIONS["still"]),
        ("Moving", MOTIONS["moving"]),
        ("Deforming", _deforming),
    ):
        movie = np.random.default_rng(8).poisson(filmed(scene, motion, _FRAMES, _SIDE))
        alone, joint = (seconds(lambda a=a, m=movie: rd.denoise(m, time_axis=a)) for a in (None, 0))
        costs.append((name, joint / alone, 3))
    yield bounds(["Movie", "Time, over frame by frame"], costs)
