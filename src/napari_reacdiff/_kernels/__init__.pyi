from . import (
    connected_median,
    diffusion,
    gaussian,
    grains,
    learned,
    stabilise,
    streamlines,
    structure,
    tensor_flow,
    two_species,
    windows,
)
