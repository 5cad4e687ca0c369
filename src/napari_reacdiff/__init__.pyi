from ._analysis.noise import estimate_noise as estimate_noise
from ._analysis.noise_model import NoiseModel as NoiseModel
from ._analysis.profile import line_profile as line_profile
from ._analysis.tuning import tune as tune
from ._filters.connected import connected_median as connected_median
from ._filters.connected import grain_filter as grain_filter
from ._filters.denoise import denoise as denoise
from ._filters.diffusion import fisher_diffusion as fisher_diffusion
from ._filters.diffusion import linear_diffusion as linear_diffusion
from ._filters.diffusion import perona_malik as perona_malik
from ._filters.diffusion import reaction_diffusion as reaction_diffusion
from ._filters.inpaint import inpaint as inpaint
from ._filters.lic import lic_smooth as lic_smooth
from ._filters.lic import line_integral_convolution as line_integral_convolution
from ._filters.neighborhood import disk_median as disk_median
from ._filters.neighborhood import susan as susan
from ._filters.neighborhood import yaroslavsky as yaroslavsky
from ._filters.recipe import Recipe as Recipe
from ._filters.tensor import tensor_diffusion as tensor_diffusion
from ._filters.two_species import brusselator as brusselator
from ._filters.two_species import fitzhugh_nagumo as fitzhugh_nagumo
from ._filters.two_species import oregonator as oregonator
from ._filters.upscale import upscale as upscale
from ._widgets.layers import filter_layer as filter_layer

__version__: str
