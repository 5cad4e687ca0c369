"""Whether an image has enough noise to be worth denoising, for `suggest`."""

from __future__ import annotations

import numpy as np

from ..._catalog.declarations import Finding, graded
from ..._catalog.parameters import Values
from ..._catalog.recipe import Recipe
from ..._engine.layout import Layout
from ..._engine.sampler import Sampler
from ..._engine.sampling import spread
from ..._noise.estimate import ChannelNoise, noise_of
from ..._noise.related import related_noise
from ..._noise.spectra import cut_blocks
from ..._picture.arrays import Array
from ..common.levels import FAINTEST, intensity_span
from ..common.trial import middle, tried

# The sample's size, which bounds the time taken.
_SENSED, _MOST_CHANNELS = 1 << 16, 8
# Noise counts from this share of the local contrast on, in a quarter of the image. Texture can pass
# for correlated noise, which therefore needs the second. Set by hand on real frames. Tune on
# test_suggestions.py.
_WHITE, _CORRELATED = 0.25, 0.7
# Fainter noise counts if this share of its power goes in a trial on so many pixels a side.
# Derived: that is a gain of about 4 dB.
_REMOVED, _TRIED = 0.6, 192
# Noise of less than so many steps of the rounding counts only from this share of the range on.
_ROUNDED, _ROUNDING = 1.5, 0.035
# Correlated noise of a few such steps, below this share of the range, is the texture of a clean
# picture. Set by hand; tune on benchmarks/harm.py.
_TEXTURE = 0.009
# In pixels: the width of a lesion or an activation that must keep its contrast. Set by hand, and
# guarded by test_what_is_known_of_the_axes_and_the_modality_is_used.
_PROTECTED = 5.0
_SPECKLE = "But the speckle of ultrasound shows the tissue, and lettering may be smudged."
_CLINICAL = ("MR", "functional MR", "CT", "PT", "NM", "CR", "DX", "MG")


def find_noise(given: Array, whole: Sampler) -> Finding | None:
    """Noise is weighed against the contrast nearby, since bright things widen the range."""
    planes = given[..., ::2, ::2] if whole.layout.mosaic else given
    words = _beside_related_channels(planes)
    planes = planes[spread(len(planes), _MOST_CHANNELS)]
    sampler = Sampler(planes, Layout.of(4, channel_axis=0))
    sample = sampler.patches(max(_SENSED // len(planes), 1 << 13), 96)[:, :, 0]
    for plane, patches, channel in zip(planes, sample, noise_of(sampler).channels, strict=True):
        if words := words or _evidence(plane, patches, channel, whole):
            params, choices = _for_modality(whole.picture.modality, given)
            doubt = _SPECKLE if whole.picture.modality == "US" else ""
            return Finding(params, " ".join([words, *choices]), given, doubt)
    return None


def _beside_related_channels(planes: Array) -> str:
    std, share = related_noise(planes) or (0, 0)
    if share < _WHITE:
        return ""
    if std < _ROUNDED * np.nanmin(np.diff(np.unique(planes[0].ravel()[::5])), initial=np.inf):
        return ""
    return _in_words(std, intensity_span(planes[0]), share) + "."


def _in_words(std: float, span: float, share: float) -> str:
    grade = graded(part := min(1, std / (span or std)), (0.03, 0.1), "mild", "moderate", "strong")
    return (
        f"The noise is {grade}, about {max(part, 0.01):.0%} of the range of intensities. "
        f"Its standard deviation is {std:.3g}, or {share:.0%} of the contrast in calm places"
    )


def _evidence(plane: Array, patches: Array, channel: ChannelNoise, whole: Sampler) -> str:
    if channel.counts:
        return "The noise is that of single photons: over 50 % of the pixels hold none."
    known, character = patches[np.isfinite(patches)], channel.character
    if character.explained:
        stds = channel.white.std(patches)
    else:
        # The network tells noise from texture best.
        stds = Recipe("noise_map").apply(patches, workers=whole.threads.size)
    if not (stds > 0).any() or not (span := intensity_span(plane) or np.ptp(known)):
        return ""
    std, steps = np.median(stds[stds > 0]), np.diff(np.unique(known[::5]))
    is_rounding = len(steps) and std < _ROUNDED * steps.min()
    is_coarse = len(steps) and std < 2 * _ROUNDED * steps.min()
    least = FAINTEST / 100
    if is_rounding:
        least = _ROUNDING
    elif character.correlated:
        least = _TEXTURE if is_coarse else FAINTEST
    contrast, noise = (cut_blocks(each[:, None]) for each in (patches, stds))
    shares = noise.mean(axis=(1, 2)) / contrast.std(axis=(1, 2))
    share = min(1, np.quantile(np.append(shares[np.isfinite(shares)], 0), 0.75))
    if std < least * span or share < (_CORRELATED if character.correlated else _WHITE):
        return "" if is_coarse else _faint_but_removable(plane, whole)
    return _in_words(std, span, share) + (
        ", and it is correlated." if character.correlated else "."
    )


def _faint_but_removable(plane: Array, whole: Sampler) -> str:
    """Try the denoiser: where it takes white noise, and most of it, the gain is plain."""
    part = middle(plane[None], _TRIED)
    sampler = Sampler(part, Layout.of(4), threads=whole.threads)
    step = tried("denoise", {}, part, sampler, ["noise"])
    # A crowded scene passes for noise in part, and by a fifth with `unet3`, so the lower counts.
    second = tried("noise_map", {"model": "unet2-any"}, part, sampler).image
    stds = np.minimum(np.asarray(step.outputs["noise"]), np.asarray(second))
    removed = np.nan_to_num((part - step.image) / stds, posinf=0, neginf=0)[0, 0]
    if not removed.any() or min(removed.shape) < 2:
        return ""
    power, std = np.square(removed).mean(), np.median(stds[stds > 0])
    alike = max((each[1:] * each[:-1]).mean() for each in (removed, removed.T))
    if power < _REMOVED or alike > 0 or std < FAINTEST / 100 * intensity_span(plane):
        return ""
    return f"The noise is faint, and most of it can go. Its standard deviation is {std:.3g}."


def _for_modality(modality: str, planes: Array) -> tuple[Values, list[str]]:
    params: Values = {}
    choices = []
    # A phase or a difference image has negative values.
    if modality.endswith("MR") and not (planes < 0).any():
        params["rician"] = True
        choices.append("It is an MRI magnitude, so the floor that noise adds goes too.")
    if modality in _CLINICAL:
        params["protect"] = _PROTECTED
        choices.append(f"Faint patches of {_PROTECTED:g} pixels or more are protected.")
    return params, choices
