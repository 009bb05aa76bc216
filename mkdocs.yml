site_name: fe_fish
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, search.highlight]
plugins:
  - search
  - offline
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
hooks: [scripts/site_hooks.py]
extra_css: [manual.css]
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
validation:
  anchors: warn
  omitted_files: warn
nav:
  - Introduction: index.md
  - Tutorials:
      - install.md
      - first-assessment.md
      - first-form.md
  - Guides:
      - Describe a stock:
          - data.md
          - tables.md
          - biology.md
          - fleets.md
          - tags.md
          - accuracy.md
      - Fit it and give advice:
          - estimation.md
          - assessment.md
          - uncertainty.md
          - advice.md
          - zones.md
          - climate.md
          - reports.md
      - Come from another program:
          - stock-synthesis.md
          - seapodym.md
      - Go further:
          - extending.md
          - clusters.md
  - Reference:
      - case-file.md
      - python.md
      - Models:
          - ocean-size.md
          - ocean-age.md
          - age-size.md
          - age-structured.md
          - cohort.md
          - observer.md
      - back-ends.md
      - architecture.md
      - sources.md
  - Validation:
      - Overview: validation.md
      - yellowfin.md
      - skipjack.md
      - pacific.md
      - verification.md
      - performance.md
