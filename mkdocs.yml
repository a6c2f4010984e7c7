site_name: acupolicy
site_description: Simple treatment rules, when harming a patient and failing to help one do not weigh the same
use_directory_urls: false

theme:
  name: material
  font: false
  features: [navigation.footer, content.code.copy]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Your study: study.md
  - Refusals and warnings: checks.md
  - Files: files.md
  - Choosing a goal: goal.md
  - Reading the results: results.md
  - Using a rule: using.md
  - The method: method.md
  - Evidence: evidence.md
  - Learners, solvers and Dask: running.md
  - Reference: reference.md
  - Changelog: changelog.md
  - Contributing: contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - attr_list
  - mkdocs-click
  - pymdownx.highlight
  - pymdownx.snippets:
      check_paths: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # Types are in the signatures, and one entry may describe several attributes.
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_", "!^(holding|blocks|table|as_record|decide|encode|heading|leaf_ids|shown_actions|limits)$"]
            heading_level: 3
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            separate_signature: true
            merge_init_into_class: true
