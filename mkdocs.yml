site_name: fe_fish
use_directory_urls: false  # so that the site opens from a folder, without a server
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            separate_signature: true
            heading_level: 3
            members_order: source
            filters: ["!^_"]
hooks: [scripts/typeset.py]
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Start:
      - index.md
      - install.md
      - first-assessment.md
      - first-form.md
  - Data:
      - data.md
      - edges.md
      - tables.md
      - stock-synthesis.md
      - biology.md
      - selectivity.md
      - tags.md
  - Jobs:
      - accuracy.md
      - estimation.md
      - assessment.md
      - uncertainty.md
      - advice.md
      - reports.md
      - clusters.md
  - Models:
      - ocean-size.md
      - indian-ocean.md
      - seapodym.md
      - ocean-age.md
      - age-size.md
      - age-structured.md
      - cohort.md
      - observer.md
      - extending.md
  - Evidence:
      - validation.md
      - yellowfin.md
      - skipjack.md
      - pacific.md
      - verification.md
      - performance.md
  - Reference:
      - case-file.md
      - python.md
      - back-ends.md
      - architecture.md
      - sources.md
