# `mkdocs serve` shows the manual, and `mkdocs build` writes it to site/. Both need the extra `docs`.
site_name: streambppm
site_description: Find the groups in a stream of contacts and forecast when each will next contact each other.
use_directory_urls: false
hooks: [tools/site_hooks.py]
watch: [README.md, CHANGELOG.md, examples]

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the theme's own would come from another host
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

extra_css: [tools/site.css]
extra_javascript: [tools/site.js]

plugins:
  - search:
      # Words also end at the marks around them in code, but not at an underscore.
      separator: '[\s\-\u2010,:=!\[\]()"`/]+|\.(?!\d)|&[lg]t;'

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # the anchors that GitHub makes

# Paths start at the root of the repository: see tools/site_hooks.py.
nav:
  - Home: README.md
  - Tutorial: docs/tutorial.md
  - Examples: examples
  - Your data:
      - docs/input.md
      - docs/periods.md
      - docs/holidays.md
      - docs/networks.md
  - Forecasts:
      - docs/model.md
      - docs/equations.md
      - docs/timers.md
      - docs/volumes.md
      - docs/blocks.md
      - docs/links.md
      - docs/scores.md
      - docs/alerts.md
      - docs/anomalies.md
      - docs/fit.md
  - In production:
      - docs/live.md
      - docs/order.md
      - docs/recovery.md
      - docs/kafka.md
      - docs/messages.md
      - docs/serve.md
      - docs/scaling.md
      - docs/compiling.md
  - Reference:
      - docs/python.md
      - docs/reference/python.md
      - docs/reference/commands.md
      - docs/run-folder.md
  - The project:
      - docs/results.md
      - docs/paper.md
      - docs/architecture.md
      - CHANGELOG.md
