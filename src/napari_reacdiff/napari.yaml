name: napari-reacdiff
display_name: reacdiff
categories: [Image Processing, Measurement]
contributions:
  commands:
    - id: napari-reacdiff.restore
      title: Restore
      python_name: napari_reacdiff._widgets.restore.widget:Restore
    - id: napari-reacdiff.segment_objects
      title: Segment objects
      python_name: napari_reacdiff._widgets.forms.segment:SegmentObjects
    - id: napari-reacdiff.segment_phases
      title: Segment phases
      python_name: napari_reacdiff._widgets.forms.segment:SegmentPhases
    - id: napari-reacdiff.measure_objects
      title: Measure objects
      python_name: napari_reacdiff._widgets.measure:MeasureObjects
    - id: napari-reacdiff.denoise
      title: Denoise
      python_name: napari_reacdiff._widgets.forms.denoise:Denoise
    - id: napari-reacdiff.remove_outliers
      title: Remove outliers
      python_name: napari_reacdiff._widgets.forms.plain:remove_outliers
    - id: napari-reacdiff.destripe
      title: Destripe
      python_name: napari_reacdiff._widgets.forms.filter_docks:Destripe
    - id: napari-reacdiff.align_rows
      title: Align rows
      python_name: napari_reacdiff._widgets.forms.plain:align_rows
    - id: napari-reacdiff.deconvolve
      title: Deconvolve
      python_name: napari_reacdiff._widgets.forms.plain:deconvolve
    - id: napari-reacdiff.correct_shading
      title: Correct shading
      python_name: napari_reacdiff._widgets.forms.filter_docks:CorrectShading
    - id: napari-reacdiff.subtract_background
      title: Subtract background
      python_name: napari_reacdiff._widgets.forms.filter_docks:SubtractBackground
    - id: napari-reacdiff.correct_bleaching
      title: Correct bleaching
      python_name: napari_reacdiff._widgets.forms.plain:correct_bleaching
    - id: napari-reacdiff.correct_drift
      title: Correct drift
      python_name: napari_reacdiff._widgets.forms.filter_docks:CorrectDrift
    - id: napari-reacdiff.combine_frames
      title: Combine frames
      python_name: napari_reacdiff._widgets.forms.plain:combine_frames
    - id: napari-reacdiff.edge_enhancing_diffusion
      title: Edge-enhancing diffusion
      python_name: napari_reacdiff._widgets.forms.plain:edge_enhancing_diffusion
    - id: napari-reacdiff.coherence_enhancing_diffusion
      title: Coherence-enhancing diffusion
      python_name: napari_reacdiff._widgets.forms.plain:coherence_enhancing_diffusion
    - id: napari-reacdiff.total_variation
      title: Total variation
      python_name: napari_reacdiff._widgets.forms.plain:total_variation
    - id: napari-reacdiff.curvature_flow
      title: Curvature flow
      python_name: napari_reacdiff._widgets.forms.plain:curvature_flow
    - id: napari-reacdiff.gaussian_blur
      title: Gaussian blur
      python_name: napari_reacdiff._widgets.forms.plain:gaussian_blur
    - id: napari-reacdiff.speckle_diffusion
      title: Speckle diffusion
      python_name: napari_reacdiff._widgets.forms.plain:speckle_diffusion
    - id: napari-reacdiff.reaction_diffusion
      title: Reaction-diffusion
      python_name: napari_reacdiff._widgets.forms.reaction:ReactionDiffusion
    - id: napari-reacdiff.perona_malik
      title: Perona-Malik
      python_name: napari_reacdiff._widgets.forms.plain:perona_malik
    - id: napari-reacdiff.fisher_diffusion
      title: Fisher diffusion
      python_name: napari_reacdiff._widgets.forms.reaction:FisherDiffusion
    - id: napari-reacdiff.linear_diffusion
      title: Linear diffusion
      python_name: napari_reacdiff._widgets.forms.plain:linear_diffusion
    - id: napari-reacdiff.tensor_diffusion
      title: Tensor diffusion
      python_name: napari_reacdiff._widgets.forms.plain:tensor_diffusion
    - id: napari-reacdiff.lic_smooth
      title: LIC smoothing
      python_name: napari_reacdiff._widgets.forms.filter_docks:LicSmoothing
    - id: napari-reacdiff.grain_filter
      title: Grain filter
      python_name: napari_reacdiff._widgets.forms.filter_docks:GrainFilter
    - id: napari-reacdiff.connected_median
      title: Connected median
      python_name: napari_reacdiff._widgets.forms.plain:connected_median
    - id: napari-reacdiff.disk_median
      title: Disk median
      python_name: napari_reacdiff._widgets.forms.plain:disk_median
    - id: napari-reacdiff.yaroslavsky
      title: Yaroslavsky
      python_name: napari_reacdiff._widgets.forms.plain:yaroslavsky
    - id: napari-reacdiff.susan
      title: SUSAN
      python_name: napari_reacdiff._widgets.forms.plain:susan
    - id: napari-reacdiff.inpaint
      title: Inpaint
      python_name: napari_reacdiff._widgets.forms.filter_docks:Inpaint
    - id: napari-reacdiff.activator_inhibitor
      title: Activator-inhibitor
      python_name: napari_reacdiff._widgets.forms.filter_docks:ActivatorInhibitor
    - id: napari-reacdiff.upscale
      title: Upscale
      python_name: napari_reacdiff._widgets.forms.plain:upscale
    - id: napari-reacdiff.compare
      title: Compare filters
      python_name: napari_reacdiff._widgets.comparing.compare:CompareFilters
    - id: napari-reacdiff.which_filter
      title: Which filter?
      python_name: napari_reacdiff._widgets.comparing.which_filter:WhichFilter
    - id: napari-reacdiff.batch
      title: Batch
      python_name: napari_reacdiff._widgets.batch:BatchWidget
    - id: napari-reacdiff.line_profile
      title: Line profile
      python_name: napari_reacdiff._widgets.profile.widget:LineProfile
    - id: napari-reacdiff.raw_frame
      title: Raw frame with hot pixels and stripes
      python_name: napari_reacdiff._samples:raw_frame
    - id: napari-reacdiff.two_colour_stack
      title: Two-colour stack (3-D)
      python_name: napari_reacdiff._samples:two_colour_stack
    - id: napari-reacdiff.time_lapse
      title: Time-lapse with drift and bleaching
      python_name: napari_reacdiff._samples:time_lapse
    - id: napari-reacdiff.ct_slice
      title: CT slice at a low dose
      python_name: napari_reacdiff._samples:ct_slice
    - id: napari-reacdiff.noisy_coins
      title: Noisy coins
      python_name: napari_reacdiff._samples:noisy_coins
    - id: napari-reacdiff.fluorescence_stack
      title: Fluorescence stack (3-D)
      python_name: napari_reacdiff._samples:fluorescence_stack
    - id: napari-reacdiff.deep_field
      title: Deep field with noise and hot pixels
      python_name: napari_reacdiff._samples:deep_field
    - id: napari-reacdiff.star_field
      title: Star field with hot pixels
      python_name: napari_reacdiff._samples:star_field
    - id: napari-reacdiff.impulse_noise
      title: Impulse noise
      python_name: napari_reacdiff._samples:impulse_noise
    - id: napari-reacdiff.get_reader
      title: Open an image with its calibration
      python_name: napari_reacdiff._widgets.files:get_reader
    - id: napari-reacdiff.open_folder
      title: Open DICOM or OME-Zarr folder...
      python_name: napari_reacdiff._widgets.files:open_folder
    - id: napari-reacdiff.write_tiff
      title: Save as TIFF
      python_name: napari_reacdiff._widgets.files:write_tiff
    - id: napari-reacdiff.write_ome_tiff
      title: Save as OME-TIFF
      python_name: napari_reacdiff._widgets.files:write_ome_tiff
    - id: napari-reacdiff.write_ome_zarr
      title: Save as OME-Zarr
      python_name: napari_reacdiff._widgets.files:write_ome_zarr
    - id: napari-reacdiff.write_fits
      title: Save as FITS
      python_name: napari_reacdiff._widgets.files:write_fits
    - id: napari-reacdiff.write_nifti
      title: Save as NIfTI
      python_name: napari_reacdiff._widgets.files:write_nifti
    - id: napari-reacdiff.write_dicom
      title: Save as DICOM
      python_name: napari_reacdiff._widgets.files:write_dicom
    - id: napari-reacdiff.write_mrc
      title: Save as MRC
      python_name: napari_reacdiff._widgets.files:write_mrc
    - id: napari-reacdiff.write_png
      title: Save as PNG
      python_name: napari_reacdiff._widgets.files:write_png
    - id: napari-reacdiff.write_npy
      title: Save as NPY
      python_name: napari_reacdiff._widgets.files:write_npy
  writers:
    - command: napari-reacdiff.write_tiff
      display_name: TIFF
      layer_types: [image*, labels*]
      filename_extensions: [.tif, .tiff, .btf]
    - command: napari-reacdiff.write_ome_tiff
      display_name: OME-TIFF
      layer_types: [image*, labels*]
      filename_extensions: [.ome.tif, .ome.tiff]
    - command: napari-reacdiff.write_ome_zarr
      display_name: OME-Zarr
      layer_types: [image*, labels*]
      filename_extensions: [.ome.zarr, .zarr]
    - command: napari-reacdiff.write_fits
      display_name: FITS
      layer_types: [image*, labels*]
      filename_extensions: [.fits, .fit, .fts, .fits.gz]
    - command: napari-reacdiff.write_nifti
      display_name: NIfTI
      layer_types: [image*, labels*]
      filename_extensions: [.nii.gz, .nii]
    - command: napari-reacdiff.write_dicom
      display_name: DICOM, of a DICOM source
      layer_types: [image*, labels*]
      filename_extensions: [.dcm]
    - command: napari-reacdiff.write_mrc
      display_name: MRC
      layer_types: [image*, labels*]
      filename_extensions: [.mrc, .mrcs, .map, .rec, .ccp4, .st, .ali, .preali]
    - command: napari-reacdiff.write_png
      display_name: PNG
      layer_types: [image*, labels*]
      filename_extensions: [.png]
    - command: napari-reacdiff.write_npy
      display_name: NPY
      layer_types: [image*, labels*]
      filename_extensions: [.npy]
  widgets:
    - command: napari-reacdiff.restore
      display_name: Restore
    - command: napari-reacdiff.reaction_diffusion
      display_name: Reaction-diffusion
    - command: napari-reacdiff.segment_objects
      display_name: Segment objects
    - command: napari-reacdiff.segment_phases
      display_name: Segment phases
    - command: napari-reacdiff.measure_objects
      display_name: Measure objects
    - command: napari-reacdiff.denoise
      display_name: Denoise
    - command: napari-reacdiff.remove_outliers
      display_name: Remove outliers
    - command: napari-reacdiff.destripe
      display_name: Destripe
    - command: napari-reacdiff.align_rows
      display_name: Align rows
    - command: napari-reacdiff.deconvolve
      display_name: Deconvolve
    - command: napari-reacdiff.correct_shading
      display_name: Correct shading
    - command: napari-reacdiff.subtract_background
      display_name: Subtract background
    - command: napari-reacdiff.correct_bleaching
      display_name: Correct bleaching
    - command: napari-reacdiff.correct_drift
      display_name: Correct drift
    - command: napari-reacdiff.combine_frames
      display_name: Combine frames
    - command: napari-reacdiff.edge_enhancing_diffusion
      display_name: Edge-enhancing diffusion
    - command: napari-reacdiff.coherence_enhancing_diffusion
      display_name: Coherence-enhancing diffusion
    - command: napari-reacdiff.total_variation
      display_name: Total variation
    - command: napari-reacdiff.curvature_flow
      display_name: Curvature flow
    - command: napari-reacdiff.gaussian_blur
      display_name: Gaussian blur
    - command: napari-reacdiff.speckle_diffusion
      display_name: Speckle diffusion
    - command: napari-reacdiff.perona_malik
      display_name: Perona-Malik
    - command: napari-reacdiff.fisher_diffusion
      display_name: Fisher diffusion
    - command: napari-reacdiff.linear_diffusion
      display_name: Linear diffusion
    - command: napari-reacdiff.tensor_diffusion
      display_name: Tensor diffusion
    - command: napari-reacdiff.lic_smooth
      display_name: LIC smoothing
    - command: napari-reacdiff.grain_filter
      display_name: Grain filter
    - command: napari-reacdiff.connected_median
      display_name: Connected median
    - command: napari-reacdiff.disk_median
      display_name: Disk median
    - command: napari-reacdiff.yaroslavsky
      display_name: Yaroslavsky
    - command: napari-reacdiff.susan
      display_name: SUSAN
    - command: napari-reacdiff.inpaint
      display_name: Inpaint
    - command: napari-reacdiff.activator_inhibitor
      display_name: Activator-inhibitor
    - command: napari-reacdiff.upscale
      display_name: Upscale
    - command: napari-reacdiff.compare
      display_name: Compare filters
    - command: napari-reacdiff.which_filter
      display_name: Which filter?
    - command: napari-reacdiff.batch
      display_name: Batch
    - command: napari-reacdiff.line_profile
      display_name: Line profile
  sample_data:
    - command: napari-reacdiff.raw_frame
      key: raw_frame
      display_name: Raw frame with hot pixels and stripes
    - command: napari-reacdiff.two_colour_stack
      key: two_colour_stack
      display_name: Two-colour stack (3-D)
    - command: napari-reacdiff.time_lapse
      key: time_lapse
      display_name: Time-lapse with drift and bleaching
    - command: napari-reacdiff.ct_slice
      key: ct_slice
      display_name: CT slice at a low dose
    - command: napari-reacdiff.noisy_coins
      key: noisy_coins
      display_name: Noisy coins
    - command: napari-reacdiff.fluorescence_stack
      key: fluorescence_stack
      display_name: Fluorescence stack (3-D)
    - command: napari-reacdiff.deep_field
      key: deep_field
      display_name: Deep field with noise and hot pixels
    - command: napari-reacdiff.star_field
      key: star_field
      display_name: Star field with hot pixels
    - command: napari-reacdiff.impulse_noise
      key: impulse_noise
      display_name: Impulse noise
  readers:
    - command: napari-reacdiff.get_reader
      # Accepting folders would make napari ask about every folder, so a command opens those.
      filename_patterns:
        - "*.tif"
        - "*.tiff"
        - "*.btf"
        - "*.tf2"
        - "*.tf8"
        - "*.lsm"
        - "*.stk"
        - "*.svs"
        - "*.qptiff"
        - "*.zarr"
        - "*.npy"
        - "*.fits"
        - "*.fit"
        - "*.fts"
        - "*.fits.gz"
        - "*.fit.gz"
        - "*.fts.gz"
        - "*.fz"
        - "*.nii"
        - "*.nii.gz"
        - "*.mrc"
        - "*.mrcs"
        - "*.map"
        - "*.rec"
        - "*.ccp4"
        - "*.st"
        - "*.ali"
        - "*.preali"
        - "*.mrc.gz"
        - "*.map.gz"
        - "*.mrc.bz2"
        - "*.dcm"
        - "*.dicom"
        - "*.ima"
        - "*.h5"
        - "*.hdf5"
        - "*.hdf"
        - "*.nxs"
        - "*.hspy"
        - "*.nrrd"
        - "*.nhdr"
        - "*.dv"
        - "*.r3d"
        - "*.nd2"
        - "*.czi"
        - "*.lif"
        - "*.lof"
        - "*.zattrs"
        # On Windows the whole path is matched.
        - "*zarr.json"
  submenus:
    - id: napari-reacdiff.light
      label: Correct light and motion
    - id: napari-reacdiff.smooth
      label: Smooth, keeping edges
    - id: napari-reacdiff.specks
      label: Remove specks
    - id: napari-reacdiff.enhance
      label: Bring out contrast and edges
  menus:
    napari/file/io_utilities:
      - command: napari-reacdiff.open_folder
    napari/layers/filter:
      - command: napari-reacdiff.restore
        group: "1_restore@1"
      - command: napari-reacdiff.reaction_diffusion
        group: "1_restore@2"
      - command: napari-reacdiff.denoise
        group: "2_mend@1"
      - command: napari-reacdiff.remove_outliers
        group: "2_mend@2"
      - command: napari-reacdiff.destripe
        group: "2_mend@3"
      - command: napari-reacdiff.align_rows
        group: "2_mend@3"
      - command: napari-reacdiff.deconvolve
        group: "2_mend@4"
      - command: napari-reacdiff.inpaint
        group: "2_mend@5"
      - submenu: napari-reacdiff.light
        group: "3_jobs@0"
      - submenu: napari-reacdiff.smooth
        group: "3_jobs@1"
      - submenu: napari-reacdiff.specks
        group: "3_jobs@2"
      - submenu: napari-reacdiff.enhance
        group: "3_jobs@3"
      - command: napari-reacdiff.which_filter
        group: "1_restore@3"
      - command: napari-reacdiff.compare
        group: "4_tools@1"
      - command: napari-reacdiff.batch
        group: "4_tools@2"
    napari-reacdiff.light:
      - command: napari-reacdiff.correct_shading
      - command: napari-reacdiff.subtract_background
      - command: napari-reacdiff.correct_bleaching
      - command: napari-reacdiff.correct_drift
      - command: napari-reacdiff.combine_frames
    napari-reacdiff.smooth:
      - command: napari-reacdiff.gaussian_blur
      - command: napari-reacdiff.perona_malik
      - command: napari-reacdiff.total_variation
      - command: napari-reacdiff.curvature_flow
      - command: napari-reacdiff.edge_enhancing_diffusion
      - command: napari-reacdiff.coherence_enhancing_diffusion
      - command: napari-reacdiff.speckle_diffusion
      - command: napari-reacdiff.tensor_diffusion
      - command: napari-reacdiff.lic_smooth
      - command: napari-reacdiff.susan
      - command: napari-reacdiff.yaroslavsky
      - command: napari-reacdiff.linear_diffusion
    napari-reacdiff.specks:
      - command: napari-reacdiff.grain_filter
      - command: napari-reacdiff.connected_median
      - command: napari-reacdiff.disk_median
    napari-reacdiff.enhance:
      - command: napari-reacdiff.fisher_diffusion
      - command: napari-reacdiff.activator_inhibitor
    napari/layers/transform:
      - command: napari-reacdiff.upscale
    napari/layers/segment:
      - command: napari-reacdiff.segment_objects
      - command: napari-reacdiff.segment_phases
    napari/layers/measure:
      - command: napari-reacdiff.measure_objects
      - command: napari-reacdiff.line_profile
