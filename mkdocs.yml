site_name: ndar_bayes
theme: { name: readthedocs, highlightjs: false }
extra_css: [extra.css]
use_directory_urls: false
hooks: [scripts/typeset.py]
nav:
  - Start: [index.md, tutorial.md, model.md, data.md]
  - Estimate: [volatility.md, levels.md, varying.md, changes.md, extensions.md, uncertainty.md, sampling.md, pymc.md]
  - Conclude: [comparison.md, networks.md, connectedness.md, forecasting.md, portfolios.md]
  - Tools: [command-line.md, saving.md, simulation.md, api.md]
  - Evidence: [coverage.md, paper.md, speed.md, architecture.md]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_", "!^(problem|from_problem|estimate)$"]
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            heading_level: 3
            show_bases: false
            show_source: false
            show_root_heading: true
            show_root_full_path: false
