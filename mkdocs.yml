site_name: napari-marlow
site_description: Image inpainting and defect removal for napari, Python and the command line
strict: true
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
  - footnotes
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            heading_level: 2
            members: false
            separate_signature: true
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Which tool to use: which-tool.md
  - Jobs:
      - Hot pixels, cosmic rays and spikes: defects.md
      - dust.md
      - detector-gaps.md
      - sparse-scans.md
      - cubes.md
      - batches.md
      - sequences.md
  - Your data:
      - files.md
      - microscopes.md
      - large-data.md
      - large-data-example.md
      - servers.md
      - xarray.md
      - file-scripts.md
  - Reference:
      - widget.md
      - The command: command.md
      - scripting.md
      - api.md
  - Explanation:
      - trust.md
      - method.md
      - benchmarks.md
      - citing.md
  - contributing.md
