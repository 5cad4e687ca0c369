"""The local geometry that steers tensor diffusion and LIC (Tschumperlé 2005)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..._catalog.declarations import Settings
from ..._catalog.parameters import CONTRAST, PRESMOOTH, Each, Parameter, of_channel
from ..._engine.layout import Layout
from ..._engine.plan import Block
from ..._picture.arrays import Array
from ..._vector.padded import Padded
from ..common.gaussian import Gaussian

Tensor = Literal["contour", "eigenvalues"]

# With epsilon below 1 the weights of flat regions would have no bound.
MAX_WEIGHT = 4.0
# The axes (z, y, x) of each row of a tensor field.
ROW_AXES = ((2, 2), (2, 1), (1, 1), (2, 0), (1, 0), (0, 0))

PARAMETERS = (
    CONTRAST,
    PRESMOOTH,
    Parameter(
        "tensor",
        "contour smooths along the strongest contour; eigenvalues weighs each "
        "direction by its own gradient, which also suits filaments.",
        "choice",
        choices=("contour", "eigenvalues"),
    ),
    Parameter(
        "rho",
        "Width of the Gaussian over which directions are averaged. Larger follows "
        "longer, straighter structures.",
        unit="pixels",
        maximum=50,
    ),
    Parameter(
        "epsilon",
        "For the contour tensor: 1 gives flat regions the weight 1, and less gives "
        f"them more, up to {MAX_WEIGHT:g}.",
        minimum=1e-12,
        maximum=1e6,
    ),
    Parameter(
        "p_along",
        "For the contour tensor: how fast smoothing along an edge falls with its strength.",
        maximum=50,
    ),
    Parameter(
        "p_across",
        "For the contour tensor: how fast smoothing across an edge falls with its strength.",
        maximum=50,
    ),
)


@dataclass(frozen=True)
class Steered(Settings):
    contrast: Each[float] | None
    tensor: str
    presmooth: float
    rho: float
    epsilon: float
    p_along: float
    p_across: float


@dataclass
class Geometry:
    layout: Layout
    contrast: Each[float] | None
    tensor: str = "contour"
    presmooth: float = 0.0
    rho: float = 1.0
    epsilon: float = 1.0
    p_along: float = 0.5
    p_across: float = 2.0
    unit_trace: bool = False

    def __post_init__(self) -> None:
        self._before = Gaussian(self.presmooth, self.layout)
        self._after = Gaussian(self.rho, self.layout)

    @classmethod
    def of(cls, settings: Steered, layout: Layout) -> Geometry:
        return cls(
            layout,
            settings.contrast,
            settings.tensor,
            settings.presmooth,
            settings.rho,
            settings.epsilon,
            settings.p_along,
            settings.p_across,
        )

    @property
    def reach(self) -> Array:
        return self._before.radius + 1 + self._after.radius

    @property
    def margin(self) -> Array:
        return np.maximum(1, np.maximum(self._before.radius, self._after.radius))

    @property
    def largest_weight(self) -> float:
        if self.tensor != "contour" or self.epsilon >= 1:
            return 1.0
        power = max(self.p_along, self.p_across) * -np.log(self.epsilon)
        return float(np.exp(min(power, np.log(MAX_WEIGHT))))

    def structure(
        self, block: Block, grid: Padded, channels: list[Array]
    ) -> tuple[Array, Array, Array]:
        """Return the blurred products of the gradients, their weight, and where pixels are."""
        from .kernels import structure as kernels

        dtype = channels[0].dtype
        volume, span = self.layout.rank == 3, (grid.start, grid.stop)
        tensor = grid.zeros(dtype, 6 if volume else 3)
        present, spare = grid.zeros(dtype), grid.empty(dtype)
        for index, u in enumerate(channels):
            scales = 1 / (of_channel(self.contrast, index) * self.layout.ratios)
            scales = np.minimum(scales, np.finfo(dtype).max).astype(dtype)
            seen = self._before.smoothed(grid, u)
            kernels.product_adder(volume)(seen, tensor, present, span, grid.strides, scales)
            block.tick()
        weight = present.copy()
        for row in (*tensor, weight):
            self._after.blur(grid, row, spare)
            block.tick()
        return tensor, weight, present

    def field(self, block: Block, grid: Padded, channels: list[Array]) -> Array:
        """Return T for channels in the padded layout; it is zero where all are missing."""
        from .kernels import structure as kernels

        tensor, weight, present = self.structure(block, grid, channels)
        dtype, volume, span = tensor.dtype, self.layout.rank == 3, (grid.start, grid.stop)
        constants = [
            8 * np.finfo(dtype).eps,
            self.epsilon,
            self.p_along,
            self.p_across,
            MAX_WEIGHT,
            self.unit_trace,
        ]
        kernels.tensor_maker(volume, self.tensor == "contour")(
            tensor, weight, present, span, np.array(constants, dtype)
        )
        return tensor


def place_channels(pixels: Array, grid: Padded, dtype: np.dtype) -> list[Array]:
    return [grid.place(pixels[:, c], dtype) for c in range(pixels.shape[1])]
