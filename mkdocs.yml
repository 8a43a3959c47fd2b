site_name: noma-cvx
site_dir: build/manual
use_directory_urls: false  # so that the pages open from disk
strict: true
hooks: [docs/site/hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would come from another host
extra_css: [docs/site/style.css]

markdown_extensions:
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # the docstrings as `help` shows them
            docstring_style: numpy
            docstring_section_style: list
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

# Paths start at the repository's root, because the hooks give the site the same layout.
nav:
  - README.md
  - docs/index.md
  - Start:
      - docs/start/first-problem.md
      - docs/start/model.md
      - docs/start/python.md
      - docs/start/examples.md
      - docs/start/gallery.md
  - Guides:
      - docs/guides/own-problems.md
      - docs/guides/recipes.md
      - docs/guides/regions.md
      - docs/guides/free-rates.md
      - docs/guides/given-powers.md
      - docs/guides/sweeps.md
      - docs/guides/monte-carlo.md
      - docs/guides/networks.md
      - docs/guides/plots.md
      - docs/guides/data.md
      - docs/guides/beyond-two-users.md
      - docs/guides/carriers.md
      - docs/guides/antennas.md
      - docs/guides/links.md
      - docs/guides/radios.md
      - docs/guides/caches.md
      - docs/guides/cvxpy.md
      - docs/guides/closed-forms.md
      - docs/guides/cross-check.md
      - docs/guides/certificates.md
      - docs/guides/paper.md
  - Reference:
      - docs/reference/problem-file.md
      - docs/reference/command-line.md
      - Python API:
          - Overview: docs/reference/api/index.md
          - docs/reference/api/declaring.md
          - docs/reference/api/optimising.md
          - docs/reference/api/studies.md
          - docs/reference/api/proofs.md
          - docs/reference/api/paper.md
          - docs/reference/api/results.md
      - docs/reference/features.md
      - docs/reference/limits.md
      - docs/reference/benchmarks.md
  - The project:
      - docs/architecture.md
      - CHANGELOG.md
