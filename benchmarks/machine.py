"""What the figures were measured on."""

import os
import platform
from importlib.metadata import version
from pathlib import Path

from .harness import table

OURS = ["numpy", "numba", "napari", "dask"]
PEERS = ["diplib", "opencv-contrib-python-headless", "scikit-image", "scipy", "gmic", "bm3d"]
OTHERS = [
    "medpy",
    "SimpleITK",
    "higra",
    "astroscrappy",
    "algotom",
    "sep",
    "pystackreg",
    "ccdproc",
    "dipy",
    "torch",
]


def tables(data):
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    name = text.partition("model name")[2].partition("\n")[0].strip("\t :") or platform.processor()
    vectors = ", AVX-512" if "avx512f" in text else ", AVX2" * ("avx2" in text)
    yield table(
        ["Part", "Used"],
        [
            ["Processor", f"{name}{vectors}, {os.cpu_count()} logical cores"],
            ["System", f"{platform.system()}, Python {platform.python_version()}"],
            ["Libraries", ", ".join(f"{n} {version(n)}" for n in OURS)],
            [
                "Peers",
                ", ".join(f"{n} {version(n)}" for n in [*PEERS, *OTHERS]),
            ],
        ],
    )
