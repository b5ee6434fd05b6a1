name: refugia
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14  # later ones lack wheels of numba for Intel Macs, or of h5py
  - pip
  - pip:
      - --editable .[dev]
