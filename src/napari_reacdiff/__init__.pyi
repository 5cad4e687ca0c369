from ._analysis.evidence.assessment import Assessment as Assessment
from ._analysis.evidence.error import error_map as error_map
from ._analysis.evidence.verdict import Verdict as Verdict
from ._analysis.objects.measure import measure_objects as measure_objects
from ._analysis.profile import line_profile as line_profile
from ._analysis.restoration import assess as assess
from ._analysis.restoration import restore as restore
from ._analysis.suggestions import suggest as suggest
from ._analysis.tuning import tune as tune
from ._catalog.per_channel import PerChannel as PerChannel
from ._catalog.pipeline import Offer as Offer
from ._catalog.pipeline import Pipeline as Pipeline
from ._catalog.recipe import Recipe as Recipe
from ._io.reading import read as read
from ._io.reading import write as write
from ._noise.estimate import estimate_noise as estimate_noise
from ._noise.model import NoiseModel as NoiseModel
from ._picture.notes import CautionWarning as CautionWarning
from ._picture.notes import FileError as FileError
from ._picture.picture import Picture as Picture
from ._widgets.layers.results import filter_layer as filter_layer
from ._widgets.profile.opening import show_profile as show_profile

# The registry loads the filters from here, and lists them in this order.
# isort: off
from ._filters.denoising.denoise import denoise as denoise
from ._filters.denoising.denoise import noise_map as noise_map
from ._filters.outliers.outliers import remove_outliers as remove_outliers
from ._filters.stripes.stripes import destripe as destripe
from ._filters.motion.rows import align_rows as align_rows
from ._filters.illumination.shading import correct_shading as correct_shading
from ._filters.illumination.shading import estimate_shading as estimate_shading
from ._filters.illumination.background import subtract_background as subtract_background
from ._filters.illumination.bleaching import correct_bleaching as correct_bleaching
from ._filters.motion.drift import correct_drift as correct_drift
from ._filters.motion.drift import measure_drift as measure_drift
from ._filters.motion.combining.combination import combine_frames as combine_frames
from ._filters.deconvolution.deconvolve import deconvolve as deconvolve
from ._filters.deconvolution.optics import microscope_psf as microscope_psf
from ._filters.deconvolution.beads import measure_psf as measure_psf
from ._filters.diffusion.morfu import linear_diffusion as linear_diffusion
from ._filters.diffusion.morfu import fisher_diffusion as fisher_diffusion
from ._filters.diffusion.morfu import perona_malik as perona_malik
from ._filters.diffusion.morfu import reaction_diffusion as reaction_diffusion
from ._filters.segmentation.objects import segment_objects as segment_objects
from ._filters.segmentation.phases import segment_phases as segment_phases
from ._filters.order.connected import grain_filter as grain_filter
from ._filters.order.connected import connected_median as connected_median
from ._filters.order.neighborhood import disk_median as disk_median
from ._filters.order.neighborhood import yaroslavsky as yaroslavsky
from ._filters.order.neighborhood import susan as susan
from ._filters.contours.weickert import edge_enhancing_diffusion as edge_enhancing_diffusion
from ._filters.contours.weickert import (
    coherence_enhancing_diffusion as coherence_enhancing_diffusion,
)
from ._filters.diffusion.total_variation import total_variation as total_variation
from ._filters.diffusion.curvature import curvature_flow as curvature_flow
from ._filters.diffusion.blur import gaussian_blur as gaussian_blur
from ._filters.diffusion.speckle import speckle_diffusion as speckle_diffusion
from ._filters.contours.tensor import tensor_diffusion as tensor_diffusion
from ._filters.contours.lic import lic_smooth as lic_smooth
from ._filters.contours.lic import line_integral_convolution as line_integral_convolution
from ._filters.contours.inpaint import inpaint as inpaint
from ._filters.contours.upscale import upscale as upscale
from ._filters.diffusion.two_species import fitzhugh_nagumo as fitzhugh_nagumo
from ._filters.diffusion.two_species import brusselator as brusselator
from ._filters.diffusion.two_species import oregonator as oregonator
# isort: on

__version__: str
