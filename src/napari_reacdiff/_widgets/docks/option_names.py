"""What the window calls Python's arguments."""

from __future__ import annotations

LABELS = {
    "num_iter": "Passes",
    "max_num_iter": "Most passes",
    "dt": "Time step",
    "diffusivity_u": "Du",
    "diffusivity_v": "Dv",
    "exclude_center": "Exclude centre",
    "neighborhood": "Near in",
    "rician": "MRI magnitude",
    "bayer": "Raw mosaic",
    "fwhm": "FWHM",
    "periodic": "Ripple",
    "keep_round": "Keep round spots",
    "transient_fwhm": "Transient FWHM",
    "flat": "Flat field",
    "coarse_flat": "Fitted flat",
    "size": "Object size",
    "presmooth": "Smooth first",
    "value_range": "Two levels",
    "smoothing": "Class smoothing",
    "faintest": "Faintest object",
    "rho": "Average over",
    "epsilon": "Flat weight",
    "p_along": "Fall along",
    "p_across": "Fall across",
    "alpha": "Least diffusion",
    "psf": "PSF",
    "axes": "Mode",
    "volume": "Mode",
}


def label_of(name: str) -> str:
    return LABELS.get(name, name.replace("_", " ").capitalize())


def field_named(option: str, value: str, label: str | None = None) -> str:
    state = {"True": "ticked", "False": "unticked", "None": "empty"}.get(value, value)
    return f"{label or label_of(option)} {state}".strip()
