from . import (
    connected_median,
    diffusion,
    gaussian,
    grains,
    learned,
    relax,
    streamlines,
    structure,
    tensor_flow,
    two_species,
    windows,
)
