# Binder adds JupyterLab. postBuild adds the package, without the tools for building and testing the book.
channels:
  - conda-forge
dependencies:
  - python=3.13
  - pip
