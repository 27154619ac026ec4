project:
  type: website

format:
  html:
    theme: cosmo
    css: style.css
    lightbox: true  # a tap enlarges a figure
    toc: true
    toc-depth: 4
    tbl-colwidths: false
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
      - {text: README, href: index.md}
      - nbs/index.ipynb
      - section: The papers
        contents:
          - {text: Bayesian readout, href: nbs/papers/bayesian-readout.ipynb}
          - {text: NN-QREM, href: nbs/papers/nn-qrem.ipynb}
          - {text: Deep learning, href: nbs/papers/deep-learning-qem.ipynb}
          - {text: AbS-Q, href: nbs/papers/abs-q.ipynb}
          - {text: QuST, href: nbs/papers/qust.ipynb}
      - {text: Learning gate noise, href: nbs/papers/fitted-noise.ipynb}
      - {section: Tutorials, contents: "nbs/tutorials/*.ipynb"}
      - {section: Manual, contents: "docs/*.md"}
      - {section: Python interface, contents: "docs/api/*.md"}
      - CHANGELOG.md
      - {text: Experiments, href: nbs/experiments/contents.qmd}
      - {text: Methods, href: nbs/mitigators/methods/contents.qmd}
      - {text: All notebooks and their API, href: nbs/contents.qmd}
