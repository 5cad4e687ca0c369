"""A 4 GB stack from disk to disk. It needs about 14 GB of memory and of temporary space."""

import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile

import napari_reacdiff as rd

from .harness import duration, goal, in_new_process, scene, table

SHAPE = (480, 2048, 2048)


def _timed(call):
    if hasattr(os, "sync"):
        os.sync()
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def _command(*words):
    """Return the seconds, start-up included, and the peak megabytes."""
    peak = []
    code = f"""
        from benchmarks.memory import peak_megabytes
        from napari_reacdiff._cli import main
        def run():
            try:
                main({[str(word) for word in words]!r})
            except SystemExit as stopped:
                if stopped.code:
                    raise
        print(peak_megabytes(run))
    """
    return _timed(lambda: peak.extend(in_new_process(code))), *peak


def tables(data):
    planes = (200 * scene(4, *SHAPE[1:])).astype(np.uint16)
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.tif"), Path(folder, "out.ome.zarr")
        pages = (planes[z % 4] for z in range(SHAPE[0]))
        tifffile.imwrite(source, pages, shape=SHAPE, dtype=np.uint16, bigtiff=True)
        stack = tifffile.imread(source)
        rd.reaction_diffusion(stack[0])
        in_memory = _timed(lambda: rd.reaction_diffusion(stack))
        stack = None
        unchanged = ("linear-diffusion", "--time", 0)
        copy, _ = _command("run", *unchanged, source, "-o", target)
        shutil.rmtree(target)
        taken, peak = _command("run", "reaction-diffusion", source, "-o", target)
        shutil.rmtree(target)
        file_copy = _timed(lambda: shutil.copy(source, Path(folder, "copy.tif")))
    ratio, size = taken / (in_memory + copy), 2 * np.prod(SHAPE)
    yield table(
        ["4 GB uint16 TIFF to float32 OME-Zarr", "Measured", "Target"],
        [
            ["`reacdiff run reaction-diffusion`", duration(taken), ""],
            ["The filter in memory", duration(in_memory), ""],
            ["A plain copy to the same float32 OME-Zarr", duration(copy), ""],
            ["The first, over the sum of the other two", ratio, goal(ratio, most=1.5)],
            ["The same, with a byte copy of the TIFF", taken / (in_memory + file_copy), ""],
            ["Peak memory, MB", f"{peak:.0f}", goal(peak, most=1000)],
            ["A terabyte at that rate", f"{taken * 1e12 / size / 3600:.1f} h", ""],
        ],
    )
