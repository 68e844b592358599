site_name: jaxsurv
site_description: Semiparametric regression for detection limits, true zeros and cured subjects
strict: true
# So that the built site can be read from a folder, with no server.
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 2
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorials: [tutorial-export.md, tutorial-trial.md, tutorial-likelihood.md]
  - Getting around: [choosing.md, command-line.md, groups.md]
  - Data: [files.md, data.md, formulas.md, ties.md, intervals.md, time-varying.md]
  - Models:
      - cox.md
      - zero-inflated.md
      - pairs.md
      - mixture-cure.md
      - transformations.md
      - aft-cure.md
      - dependent-censoring.md
      - modified-cox.md
      - truncation.md
      - smooth-baselines.md
  - Results: [fits.md, reporting.md, plots.md, inference.md, small-samples.md, resampling.md, saving.md]
  - Research: [own-models.md, optimizers.md, arrays.md, scikit-learn.md, simulation.md, compiling.md, devices.md]
  - Reference: [api.md, studies.md, benchmarks.md, engine.md, development.md, sources.md]
