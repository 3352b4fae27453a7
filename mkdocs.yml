site_name: shoptune
site_description: Tune and benchmark solvers for job shops
site_dir: build/site
use_directory_urls: true # otherwise search.md would overwrite the theme's search.html

theme:
  name: readthedocs # it ships with MkDocs, and so do its fonts
  highlightjs: false # it would be loaded from the network; Pygments colours the code instead
  navigation_depth: 2
extra_css: [site.css]
plugins:
  - search:
      separator: '[\s\-.,:;=()\[\]"]+' # so that setup_time finds Instance.setup_time(machine, ...)

markdown_extensions:
  - toc:
      permalink: true
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true

# With --strict, each of these warnings fails the build.
validation:
  omitted_files: warn
  not_found: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - shop.md
      - benchmarking.md
      - tuning.md
      - fronts.md
      - sweeps.md
      - comparing.md
      - own-solver.md
      - operators.md
      - any-problem.md
      - irace.md
      - resources.md
      - dashboards.md
      - results.md
      - mlflow.md
      - notebooks.md
      - handing-over.md
      - clusters.md
  - Reference:
      - commands.md
      - python.md
      - studies.md
      - formats.md
      - instances.md
      - objectives.md
      - solver-interface.md
      - workspace.md
      - glossary.md
  - Methods:
      - model.md
      - solvers.md
      - search.md
      - statistics.md
  - Project:
      - benchmarks.md
      - best-found.md
      - architecture.md
