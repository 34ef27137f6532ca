site_name: qecsplit
site_description: Logical error rates far below Monte Carlo's reach, with error bars
theme: readthedocs
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            filters: ["!^_"]
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Tasks: [tutorial.md, codes.md, pruning.md, design.md, cultivation.md, clusters.md, python.md]
  - Reference: [circuits.md, noise.md, decoders.md, config.md, results.md, budgets.md, api.md, file-format.md, glossary.md]
  - Background: [method.md, estimators.md, benchmarks.md, paper.md, bacon-shor.md, code-map.md, references.md]
