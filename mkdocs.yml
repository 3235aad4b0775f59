site_name: dsae
site_description: Remove Mie scattering from infrared spectra of cells and tissue
strict: true
# So that the built pages open from the disk, with no server.
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/site.py]

theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, content.code.copy]
  palette: {primary: blue grey}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            heading_level: 3
            inherited_members: [fit, transform]
            show_bases: false
            show_root_heading: true
            show_source: false
            separate_signature: true

nav:
  - Home: index.md
  - Learning:
      - learn/scatter.md
      - learn/installing.md
      - learn/first-image.md
      - learn/example.md
      - learn/measured-cells.md
  - Tasks:
      - tasks/single-cells.md
      - tasks/study.md
      - tasks/wax.md
      - tasks/low-e.md
      - tasks/laser.md
      - tasks/whole-slide.md
      - tasks/classify.md
      - tasks/training.md
      - tasks/compare-methods.md
      - tasks/coming-from.md
  - Reference:
      - reference/glossary.md
      - reference/messages.md
      - reference/app.md
      - reference/commands.md
      - reference/configuration.md
      - reference/python.md
      - reference/api.md
      - reference/quasar.md
      - reference/correction.md
      - reference/steps.md
      - reference/training.md
      - reference/analysis.md
      - reference/study.md
      - reference/figures.md
      - reference/formats.md
      - reference/large-images.md
      - reference/compatibility.md
      - reference/changelog.md
  - Background:
      - background/limits.md
      - background/methods.md
      - background/statistics.md
      - background/benchmarks.md
      - background/general.md
      - background/transflection.md
      - background/architecture.md
      - background/contributing.md
