site_name: wcmdp-model
strict: true
use_directory_urls: false
exclude_docs: |
  generate.py
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - tutorial.md
  - Guides:
      - guides/records.md
      - guides/programme.md
      - guides/daily.md
      - guides/time.md
      - guides/targets.md
      - guides/seasons.md
      - guides/hidden.md
      - guides/parts.md
      - guides/cluster.md
      - guides/research.md
  - Explanation:
      - explanation/theory.md
      - explanation/solving.md
      - explanation/policies.md
      - explanation/uncertainty.md
      - performance.md
      - architecture.md
  - Reference:
      - reference/glossary.md
      - reference/interface.md
      - reference/commands.md
      - reference/models.md
      - reference/tables.md
      - reference/records.md
      - reference/solvers.md
      - reference/policies.md
      - reference/studies.md
      - reference/plans.md
      - reference/plugins.md
      - reference/formats.md
