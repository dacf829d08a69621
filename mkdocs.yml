site_name: sparqlink
site_description: Record linkage, entity resolution and fuzzy joins in SPARQL and Python
use_directory_urls: false # so that the site also opens from a folder
hooks: [docs/tools/hooks.py]
exclude_docs: tools/
extra_css: [site.css]

theme:
  name: material
  font: false # the site loads nothing from other hosts
  icon: { logo: material/link-variant }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

not_in_nav: fixtures/

nav:
  - Home: index.md
  - tutorial.md
  - Recipes:
      - recipes/best-match.md
      - recipes/people.md
      - recipes/organisations.md
      - recipes/several-sources.md
      - recipes/vocabularies.md
      - recipes/knowledge-graphs.md
      - recipes/places.md
      - recipes/choose-a-measure.md
  - Guides:
      - link.md
      - queries.md
      - geosparql.md
      - files.md
      - remote.md
      - jobs.md
      - learning.md
      - link-graphs.md
      - entities.md
      - why.md
      - export.md
      - python.md
      - workbench.md
      - server.md
      - reconciliation.md
      - limes.md
  - Reference:
      - Functions:
          - functions/README.md
          - functions/characters.md
          - functions/tokens.md
          - functions/names.md
          - functions/points.md
          - functions/neighbours.md
          - functions/combining.md
          - functions/cleaners.md
      - reference/commands.md
      - reference/python.md
      - reference/job-keys.md
  - Explanation:
      - indexes.md
      - scaling.md
      - performance.md
      - architecture.md
  - Project:
      - CHANGELOG.md
      - contributing.md
      - adding-a-measure.md
