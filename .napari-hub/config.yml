labels:
  ontology: EDAM-BIOIMAGING:alpha06
  terms:
    - Image denoising
    - Image deconvolution
    - Image enhancement
    - Smoothing
    - Morphological operation
    - Edge detection
    - Fluorescence microscopy
    - Electron microscopy
    - 2D image
    - 3D image
    - Multi-channel
    - Time series
