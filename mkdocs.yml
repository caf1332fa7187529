# Zensical builds the site from this file: `make docs`.
site_name: claimcounts
site_description: Claim frequency models, tariffs and rating plans
site_dir: build/site
use_directory_urls: false
strict: true

theme:
  font: false  # so that a page loads nothing from another site
  features: [navigation.sections, content.code.copy, search.highlight]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_overloads: false
            docstring_section_style: list
            separate_signature: true
            show_signature_annotations: true
            members_order: source
            group_by_category: false
            show_labels: false
            inherited_members: true
            filters: ["!^_"]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

nav:
  - index.md
  - Tutorials:
      - tutorials/reproduce-the-papers.md
      - tutorials/fit-a-distribution.md
      - tutorials/build-a-tariff.md
      - tutorials/road-safety.md
  - How-to:
      - how-to/install.md
      - how-to/prepare-data.md
      - how-to/validate.md
      - how-to/experience-rating.md
      - how-to/rating-plan.md
      - how-to/export.md
      - how-to/check-another-tool.md
      - how-to/coming-from-other-tools.md
  - Reference:
      - reference/formulas.md
      - reference/api.md
      - reference/commands.md
      - reference/file-formats.md
      - reference/limits.md
      - reference/ruohonen.md
      - reference/errata.md
  - Explanation:
      - explanation/models.md
      - explanation/credibility.md
      - explanation/benchmarks.md
      - explanation/development.md
