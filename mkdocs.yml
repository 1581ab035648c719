site_name: psmsurv
site_description: Propensity score matching and weighting for survival outcomes
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: false
            heading_level: 3
nav:
  - index.md
  - tutorial.md
  - choosing.md
  - Guides:
      - inputs.md
      - files.md
      - balance.md
      - curves.md
      - comparison.md
      - means.md
      - cbps.md
      - histories.md
      - command.md
      - report.md
      - parallel.md
      - from-r.md
  - methods.md
  - Validation:
      - validation/coverage.md
      - validation/speed.md
      - validation/matching-weights.md
      - validation/cbps.md
      - validation/histories.md
  - api.md
  - architecture.md
