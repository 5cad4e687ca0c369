site_name: napari-reacdiff
strict: true
theme:
  name: material
  font: false
nav:
  - Home: index.md
  - Filters:
      - Reaction-diffusion: reaction.md
      - Choosing a filter: choosing.md
      - Their methods: methods.md
  - Objects and measurements: objects.md
  - Restoring:
      - Restore: restore.md
      - Trusting a result: trust.md
      - Noise: denoiser.md
      - Movies: movies.md
      - Outliers and stripes: artifacts.md
      - Light and motion: corrections.md
      - Blur: deconvolution.md
  - Tutorials:
      - Morfu's experiment: tutorials/morfu.md
      - From a folder to a table: tutorials/counting.md
      - A multichannel stack: tutorials/channels.md
      - A time-lapse: tutorials/time_lapse.md
      - An astronomical frame: tutorials/astronomy.md
      - A scan: tutorials/scan.md
  - In napari: napari.md
  - Scripting: scripting.md
  - Files and clusters: files.md
  - What it is not for: scope.md
  - API: api.md
  - Benchmarks: benchmarks.md
  - Architecture: architecture.md
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            docstring_section_style: list
            separate_signature: true
            show_root_heading: true
            heading_level: 3
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: false
            filters: ["!^_"]
