"""The papers that docstrings and the methods text cite."""

ANSCOMBE_INVERSE = (
    "Mäkitalo M, Foi A (2013). Optimal inversion of the generalized Anscombe transformation for "
    "Poisson-Gaussian noise. IEEE Trans. Image Process. 22, 91."
)
BERTERO_BOCCACCI = (
    "Bertero M, Boccacci P (2005). A simple method for the reduction of boundary effects in the "
    "Richardson-Lucy approach to image deconvolution. Astron. Astrophys. 437."
)
BIGGS_ANDREWS = (
    "Biggs DSC, Andrews M (1997). Acceleration of iterative image restoration algorithms. "
    "Appl. Opt. 36."
)
CABRAL_LEEDOM = (
    "Cabral B, Leedom LC (1993). Imaging vector fields using line integral convolution. SIGGRAPH."
)
CHEN_POCK = (
    "Chen Y, Pock T (2017). Trainable nonlinear reaction diffusion: a flexible framework for fast "
    "and effective image restoration. IEEE Trans. Pattern Anal. Mach. Intell. 39."
)
KNAPP_CARTER = (
    "Knapp CH, Carter GC (1976). The generalized correlation method for estimation of time delay. "
    "IEEE Trans. Acoust. Speech Signal Process. 24, 320."
)
KOAY_BASSER = (
    "Koay CG, Basser PJ (2006). Analytically exact correction scheme for signal extraction from "
    "noisy magnitude MR signals. J. Magn. Reson. 179."
)
ESEDOGLU_OTTO = (
    "Esedoglu S, Otto F (2015). Threshold dynamics for networks with arbitrary surface tensions. "
    "Commun. Pure Appl. Math. 68."
)
LI = (
    "Li C, Kao CY, Gore JC, Ding Z (2008). Minimization of region-scalable fitting energy for "
    "image segmentation. IEEE Trans. Image Process. 17."
)
LINDEBERG = (
    "Lindeberg T (1998). Feature detection with automatic scale selection. Int. J. Comput. Vis. 30."
)
RUDIN = (
    "Rudin LI, Osher S, Fatemi E (1992). Nonlinear total variation based noise removal algorithms. "
    "Physica D 60."
)
CHAMBOLLE_POCK = (
    "Chambolle A, Pock T (2011). A first-order primal-dual algorithm for convex problems with "
    "applications to imaging. J. Math. Imaging Vis. 40."
)
ALVAREZ = (
    "Alvarez L, Lions PL, Morel JM (1992). Image selective smoothing and edge detection by "
    "nonlinear diffusion. II. SIAM J. Numer. Anal. 29."
)
MERRIMAN = (
    "Merriman B, Bence JK, Osher SJ (1994). Motion of multiple junctions: a level set approach. "
    "J. Comput. Phys. 112."
)
RUIFROK_JOHNSTON = (
    "Ruifrok AC, Johnston DA (2001). Quantification of histochemical staining by color "
    "deconvolution. Anal. Quant. Cytol. Histol. 23."
)
LUCY = (
    "Lucy LB (1974). An iterative technique for the rectification of observed distributions. "
    "Astron. J. 79."
)
MASNOU_MOREL = "Masnou S, Morel JM. Restauration d'images et filtres de Yaroslavsky."
MORFU = "Morfu S (2009). On some applications of diffusion processes for image processing."
MORFU_SYSTEMS = "Morfu S. Traitement d'images inspiré des processus de réaction-diffusion."
PERONA_MALIK = (
    "Perona P, Malik J (1990). Scale-space and edge detection using anisotropic diffusion. "
    "IEEE Trans. Pattern Anal. Mach. Intell. 12."
)
RICHARDSON = (
    "Richardson WH (1972). Bayesian-based iterative method of image restoration. "
    "J. Opt. Soc. Am. 62."
)
SMITH_BRADY = (
    "Smith SM, Brady JM (1997). SUSAN: a new approach to low level image processing. "
    "Int. J. Comput. Vis. 23."
)
TSCHUMPERLE = (
    "Tschumperlé D (2005). Régularisation d'images multi-valuées par convolutions de lignes "
    "intégrales. TAIMA, 8."
)
UNET = (
    "Ronneberger O, Fischer P, Brox T (2015). U-Net: convolutional networks for biomedical image "
    "segmentation. MICCAI, 234."
)
VAN_DOKKUM = (
    "van Dokkum PG (2001). Cosmic-ray rejection by Laplacian edge detection. PASP 113, 1420."
)
VO = (
    "Vo NT, Atwood RC, Drakopoulos M (2018). Superior techniques for eliminating ring artifacts "
    "in X-ray micro-tomography. Opt. Express 26."
)
WEICKERT = "Weickert J (1998). Anisotropic diffusion in image processing. Teubner."
BERTIN_ARNOUTS = (
    "Bertin E, Arnouts S (1996). SExtractor: software for source extraction. Astron. Astrophys. "
    "Suppl. 117."
)
EILERS_MARX = (
    "Eilers PHC, Marx BD (1996). Flexible smoothing with B-splines and penalties. Stat. Sci. 11."
)
GRUEN = (
    "Gruen D, Seitz S, Bernstein GM (2014). Implementation of robust image artifact removal in "
    "SWarp through clipped mean stacking. PASP 126."
)
MIURA = (
    "Miura K (2020). Bleach correction ImageJ plugin for compensating the photobleaching of "
    "time-lapse sequences. F1000Research 9."
)
PENG = (
    "Peng T et al. (2017). A BaSiC tool for background and shading correction of optical "
    "microscopy images. Nat. Commun. 8."
)
FRANGAKIS_HEGERL = (
    "Frangakis AS, Hegerl R (2001). Noise reduction in electron tomographic reconstructions using "
    "nonlinear anisotropic diffusion. J. Struct. Biol. 135."
)
GREWENIG = (
    "Grewenig S, Weickert J, Bruhn A (2010). From box filtering to fast explicit diffusion. "
    "Pattern Recognition (DAGM), 533."
)
WEICKERT_COHERENCE = (
    "Weickert J (1999). Coherence-enhancing diffusion filtering. Int. J. Comput. Vis. 31."
)
YU_ACTON = (
    "Yu Y, Acton ST (2002). Speckle reducing anisotropic diffusion. IEEE Trans. Image Process. 11."
)
LI = (
    "Li C, Kao CY, Gore JC, Ding Z (2008). Minimization of region-scalable fitting energy for "
    "image segmentation. IEEE Trans. Image Process. 17."
)
