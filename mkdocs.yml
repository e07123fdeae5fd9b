site_name: vamjax
site_description: Differentiable population balances in JAX
theme:
  name: material
  font: false
nav:
  - index.md
  - conventions.md
  - Set up a problem:
      - mechanisms.md
      - kernels-by-field.md
      - variables.md
      - starts.md
      - circuits.md
  - Accuracy:
      - grids.md
      - schemes.md
      - accuracy.md
  - Fit measurements:
      - measured-files.md
      - fitting.md
      - results.md
  - sweeps.md
  - case-files.md
  - performance.md
  - troubleshooting.md
  - extending.md
  - architecture.md
  - api.md
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [.ci/equations_in_docs.py]
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            show_root_heading: true
            show_source: false
            heading_level: 3
