project:
  type: website

format:
  html:
    theme: cosmo
    toc: true
    code-overflow: wrap
    html-math-method: mathml  # needs no network
    grid: {body-width: 950px}

website:
  title: qem-nb
  search: true
  sidebar:
    style: docked
    collapse-level: 1
    contents:
      - {text: Start, href: index.md}
      - {section: Manual, contents: "docs/*.md"}
      - {section: Tutorials, contents: "nbs/tutorials/*.ipynb"}
      - {text: Results, href: figures/index.qmd}
      - {text: Methods, href: nbs/mitigators/index.qmd}
      - {text: All notebooks and their API, href: nbs/index.qmd}
