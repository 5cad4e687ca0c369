"""One short description for each filter's form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from ..._catalog.parameters import Values
from ..._catalog.registry import find_filter

# Gives a preset's values, for the intensities that stand for black and white.
Preset = Callable[[float, float], Values]

PAPER = "Morfu's paper"
_REACTION = ("time", "levels", "threshold", "window")
_PROPER_NAMES = ("Fisher", "Yaroslavsky", "Brusselator", "Oregonator")


@dataclass(frozen=True)
class Form:
    title: str
    # The parameters that show; the others fold away under Advanced.
    main: tuple[str, ...]
    presets: dict[str, Preset] = field(default_factory=dict)
    # Contrast limits for a result that is not in the image's units.
    limits: Any = None
    # Entries among the presets for jobs that another filter does better, with its name.
    referrals: dict[str, str] = field(default_factory=dict)
    # Parameters that apply only while another has a certain value.
    needs: dict[str, tuple[str, str]] = field(default_factory=dict)
    # What ends a result's name, if the title would read badly there.
    ending: str = ""
    # Whether channels help each other, so that layers may be filtered together.
    joins_channels: bool = False
    # Whether it shifts the scene.
    moves: bool = False
    # Labels of its own for some parameters.
    labels: dict[str, str] = field(default_factory=dict)

    @property
    def comparable(self) -> bool:
        return self.limits is None

    @property
    def suffix(self) -> str:
        """The title as it ends a layer's name; names of people keep their capitals."""
        proper = self.title.startswith(_PROPER_NAMES) or not self.title[1:].islower()
        return self.ending or (self.title if proper else self.title.lower())


def _morfu(black: float, white: float) -> Values:
    return {
        "time": 6.0,
        "dt": 0.01,
        "diffusivity": 1.0,
        "contrast": float(f"{0.03783 * (white - black):.10g}"),
        "beta": 1.0,
        "threshold": (black + white) / 2,
        "value_range": (black, white),
    }


def _fixed(**values: Any) -> Preset:
    return lambda black, white: values


class _Forms(dict[str, Form]):
    def __missing__(self, name: str) -> Form:
        """A filter with no entry is titled after its name, and shows its first parameter."""
        return Form(name.replace("_", " ").capitalize(), tuple(find_filter(name).parameters)[:1])


FORMS = _Forms(
    {
        "denoise": Form("Denoise", ("strength", "protect", "rician", "bayer"), joins_channels=True),
        "noise_map": Form("Noise map", (), limits=lambda values: None),
        "remove_outliers": Form(
            "Remove outliers", ("threshold", "polarity", "fwhm", "bayer"), ending="corrected"
        ),
        "destripe": Form("Destripe", ("direction", "length", "periodic"), ending="destriped"),
        "align_rows": Form("Align rows", ("shift",), ending="aligned"),
        "correct_shading": Form(
            "Correct shading", ("flat", "dark"), limits=lambda values: None, ending="flattened"
        ),
        "subtract_background": Form(
            "Subtract background", ("size",), limits=lambda values: None, ending="less background"
        ),
        "correct_bleaching": Form("Correct bleaching", ("dark", "flicker"), ending="unbleached"),
        "correct_drift": Form(
            "Correct drift", ("subpixel",), ending="registered", joins_channels=True, moves=True
        ),
        "combine_frames": Form("Combine frames", ("align",), ending="combined"),
        "edge_enhancing_diffusion": Form(
            "Edge-enhancing diffusion",
            ("time", "contrast", "presmooth", "rho"),
            joins_channels=True,
            labels={"contrast": "Edge contrast"},
        ),
        "coherence_enhancing_diffusion": Form(
            "Coherence-enhancing diffusion",
            ("time", "rho", "presmooth"),
            joins_channels=True,
            labels={"contrast": "Line contrast"},
        ),
        "speckle_diffusion": Form("Speckle diffusion", ("time", "speckle_scale")),
        "deconvolve": Form(
            "Deconvolve",
            ("method", "strength", "num_iter"),
            needs=dict.fromkeys(("strength", "noise"), ("method", "learned")),
            ending="deconvolved",
        ),
        "linear_diffusion": Form("Linear diffusion", ("time",), {PAPER: _morfu}),
        "fisher_diffusion": Form("Fisher diffusion", _REACTION, {PAPER: _morfu}),
        "perona_malik": Form("Perona-Malik", ("time", "contrast"), {PAPER: _morfu}),
        "reaction_diffusion": Form("Reaction-diffusion", _REACTION, {PAPER: _morfu}),
        "grain_filter": Form(
            "Grain filter",
            ("area", "polarity"),
            {"Background": _fixed(area=5000, polarity="bright")},
            referrals={"Hot pixels": "remove_outliers"},
        ),
        "connected_median": Form("Connected median", ("area",)),
        "disk_median": Form("Disk median", ("radius", "num_iter")),
        "yaroslavsky": Form(
            "Yaroslavsky",
            ("radius", "neighborhood", "operator"),
            needs=dict.fromkeys(("below", "above"), ("neighborhood", "value"))
            | dict.fromkeys(("num_below", "num_above"), ("neighborhood", "rank")),
        ),
        "susan": Form("SUSAN", ("sigma", "contrast")),
        "tensor_diffusion": Form("Tensor diffusion", ("time", "contrast"), joins_channels=True),
        "lic_smooth": Form("LIC smoothing", ("length", "contrast"), joins_channels=True),
        "line_integral_convolution": Form("Line integral", ("length",)),
        "fitzhugh_nagumo": Form(
            "FitzHugh-Nagumo",
            ("time", "a"),
            {"Dim objects": _fixed(a=0.06), "Bright objects only": _fixed(a=0.14)},
            limits=lambda values: (0, 1),
        ),
        "brusselator": Form(
            "Brusselator",
            ("time", "b", "steering"),
            {
                "Spots": _fixed(b=7.1, steering=0.1, time=40.0),
                "Stripes": _fixed(b=8.6, steering=0.1, time=40.0),
            },
            limits=lambda values: (0, 2 * values["a"]),
        ),
        "oregonator": Form(
            "Oregonator",
            ("time",),
            {"Short wave": _fixed(time=0.15), "Long wave": _fixed(time=1.5)},
            limits=lambda values: (0, 1),
        ),
    }
)


# The filters by what they are for, as Restore lists them.
JOBS = {
    "Noise and defects": ("denoise", "remove_outliers", "destripe", "align_rows", "inpaint"),
    "Sharpness": ("deconvolve", "upscale"),
    "Light and motion": (
        "correct_shading",
        "subtract_background",
        "correct_bleaching",
        "correct_drift",
        "combine_frames",
    ),
    "Smoothing": (
        "perona_malik",
        "edge_enhancing_diffusion",
        "coherence_enhancing_diffusion",
        "speckle_diffusion",
        "tensor_diffusion",
        "lic_smooth",
        "susan",
        "yaroslavsky",
        "linear_diffusion",
    ),
    "Specks": ("grain_filter", "connected_median", "disk_median"),
    "Contrast and patterns": (
        "reaction_diffusion",
        "fisher_diffusion",
        "fitzhugh_nagumo",
        "brusselator",
        "oregonator",
    ),
}


def opening_values(name: str) -> Values:
    """Return what a filter's form opens with: its defaults, but an automatic time if it has one."""
    entry = find_filter(name)
    timed = [
        key for key, each in entry.parameters.items() if each.kind == "times" and each.automatic
    ]
    return entry.defaults | dict.fromkeys(timed)


def black_and_white(layer: Any) -> tuple[float, float]:
    """Return the intensities that a paper's 0 and 1 stand for in a layer."""
    low, high = map(float, layer.contrast_limits)
    if layer.dtype == "uint8":
        return 0.0, 255.0
    return (0.0, 1.0) if -0.5 <= low < low + 0.3 < high <= 1.5 else (low, high)
