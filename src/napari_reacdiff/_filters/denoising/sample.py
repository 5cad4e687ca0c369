"""What the sensing model makes of a few patches, for decisions about the whole image."""

from __future__ import annotations

import numpy as np

from ..._engine.arrays import Array
from ..._engine.layout import Layout
from ..._engine.run import run
from ..._engine.survey import Survey
from ..networks.models import SENSING
from .diagnosis import diagnose
from .tiles import Denoiser

# Patches are as wide as the crops that the networks were trained on.
SENSED = {"pixels": 1 << 16, "side": 96}


def sensed_sample(survey: Survey, channel: int) -> tuple[Array, Array]:
    """Return one channel's patches denoised, and their noise, as (patches, y, x)."""

    def measure() -> tuple[Array, Array]:
        patches = survey.patches(**SENSED)[channel]
        planes, layout = patches[:, patches.shape[1] // 2], Layout.of(3)
        found = diagnose(Survey(planes, layout), None, SENSING)
        denoiser = Denoiser(found, np.eye(1), products=("image", "noise"))
        both = run(denoiser.plan(layout, planes.dtype), layout, planes, (), survey.team.helper())
        return both["image"], both["noise"]

    return survey.remembered(("sensed", channel), measure)
