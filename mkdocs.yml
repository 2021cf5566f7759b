site_name: feederplan
site_description: Stochastic investment planning for distribution grids and microgrids
use_directory_urls: false # so that the site also opens from the disk
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: readthedocs
  highlightjs: false # so that nothing is loaded from another site

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            members: false
            preload_modules: [decomposition, planning]
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Getting started:
      - start/tutorial.md
      - start/terms.md
  - Guides:
      - guides/import.md
      - guides/write-a-study.md
      - guides/reinforce.md
      - guides/flexible-demand.md
      - guides/microgrids.md
      - guides/futures.md
      - guides/hosting.md
      - guides/tradeoffs.md
      - guides/clusters.md
      - guides/python.md
  - Reference:
      - reference/studies.md
      - reference/columns.md
      - reference/commands.md
      - reference/results.md
      - reference/api.md
      - reference/cases.md
      - reference/limits.md
  - Methods:
      - methods/model.md
      - methods/decomposition.md
      - methods/radial.md
      - methods/benchmarks.md
      - methods/architecture.md
