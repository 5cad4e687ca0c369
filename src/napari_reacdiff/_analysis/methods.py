"""What a pipeline did, as a paragraph for a paper."""

from __future__ import annotations

from typing import Any

from .. import __version__
from .._catalog.parameters import spell
from .._catalog.pipeline import Pipeline
from .._catalog.recipe import Recipe
from .._catalog.registry import find_filter
from .._noise.model import NoiseModel

_DOKKUM = "van Dokkum PG (2001). Cosmic-ray rejection by Laplacian edge detection. PASP 113, 1420."
_UNET = (
    "Ronneberger O, Fischer P, Brox T (2015). U-Net: convolutional networks for biomedical image "
    "segmentation. MICCAI, 234."
)
_ANSCOMBE = (
    "Mäkitalo M, Foi A (2013). Optimal inversion of the generalized Anscombe transformation for "
    "Poisson-Gaussian noise. IEEE Trans. Image Process. 22, 91."
)
_STEPS = {
    "remove_outliers": (
        "Pixels that were both improbable under the noise and sharper than the optics allow were "
        "replaced by the median of their neighbours (after van Dokkum 2001)",
        [_DOKKUM],
    ),
    "destripe": (
        "Stripes and periodic ripple were estimated from the steps between neighbouring lines, "
        "and removed",
        [],
    ),
    "denoise": (
        "Noise was stabilised (Mäkitalo and Foi 2013) and removed by a pretrained U-Net "
        "(Ronneberger et al. 2015), with the local mean conserved",
        [_ANSCOMBE, _UNET],
    ),
}


def _value(value: Any) -> str:
    if isinstance(value, NoiseModel):
        return f"of variance {spell(value.gain, 3)} x level + {spell(value.offset, 3)}"
    return "automatic" if value is None else spell(value, 4)


def _settings(step: Recipe) -> str:
    shown = {k: v for k, v in step.params.items() if v is not False and k != "time_axis"}
    if step.params.get("model") == "unet1-any":
        # That model senses the noise for itself.
        del shown["noise"]
    words = [f"{name} {_value(value)}" for name, value in shown.items()]
    words += ["in 3-D"] * (len(step.axes or ()) == 3)
    words += ["using the other frames"] * (step.params.get("time_axis") is not None)
    return f"{step.filter}: {', '.join(words)}"


def methods(pipeline: Pipeline) -> tuple[str, list[str]]:
    """Return the paragraph and its references."""
    verb = "restored" if pipeline.steps else "examined, and left unchanged,"
    sentences, references = [f"The image was {verb} with napari-reacdiff {__version__}."], []
    for step in pipeline.steps:
        words, cited = _STEPS.get(step.filter, (find_filter(step.filter).summary.rstrip("."), []))
        sentences.append(f"{words} [{_settings(step)}].")
        references += cited
    return " ".join(sentences), sorted(set(references), key=str.casefold)
