site_name: sysid2ctrl
site_description: From a plant's log to a validated controller.
strict: true
# Links end in .html, so that the built manual also works from a disk.
use_directory_urls: false

theme:
  name: readthedocs
  # highlight.js would be fetched from the network. Pygments colours the code instead.
  highlightjs: false
  navigation_depth: 3
extra_css:
  - manual.css

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc:
      permalink: "#"
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences:
      # What an example prints. scripts/manual.py keeps it up to date.
      custom_fences:
        - {name: output, class: output}

plugins:
  - search
  - mkdocstrings:
      custom_templates: docs/templates
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            line_length: 88
            # What is not in the reference is private. These serve the report and the exports.
            filters: ["!^_", "!^(summary|system|text|dead_time_text|log_findings)$"]

nav:
  - Overview: index.md
  - Worked examples:
      - Tune a loop from a step test: examples/step-test.md
      - Regulate a multivariable unit: examples/multivariable.md
      - Handle a nonlinear plant: examples/nonlinear.md
      - Hold a limit: examples/limit.md
      - Test a drive by a sweep: examples/drive.md
      - Survey a site's loops: examples/survey.md
      - Move to Simulink or a PLC: examples/deploy.md
  - Background:
      - How it works: theory.md
      - Glossary: glossary.md
  - Get a log:
      - Testing a plant: testing-a-plant.md
      - Logs: logs.md
      - Log formats: log-formats.md
  - Get a model:
      - Choosing a method: choosing-a-method.md
      - Using what you know: known.md
      - Frequency responses: frequency.md
      - Using a model: models.md
      - The methods:
          - Automatic: methods/identify.md
          - Process models: methods/process.md
          - Sums of lags: methods/overdamped.md
          - Subspace: methods/subspace.md
          - Regularised ARX: methods/regularised-arx.md
          - FPEC: methods/fpec.md
          - ARMAX: methods/armax.md
          - APR: methods/apr.md
          - Sparse AR: methods/sparse-ar.md
          - ARMA: methods/arma.md
  - Get a controller:
      - The LQ regulator: tuning.md
      - Tuning a PID: pid.md
      - Settings for your controller: pid-settings.md
      - Limits on outputs (MPC): mpc.md
      - Nonlinear plants: nonlinear.md
      - Reading the verdict: verdict.md
      - The report: report.md
      - Campaigns: campaigns.md
  - Hand it over:
      - C, PLCs and FMUs: exports.md
      - MATLAB and Octave: matlab.md
      - python-control: python-control.md
  - Reference:
      - Command line: command-line.md
      - Python: reference.md
      - File formats: file-formats.md
      - Figures: figures.md
      - The papers' tables: paper-tables.md
      - Architecture: architecture.md
