# conda env create -f environment.yml && conda activate hhlib
# A test keeps this list in step with pyproject.toml.
name: hhlib
channels:
  - conda-forge
dependencies:
  # nutpie and h5py have no wheels for 3.15.
  - python>=3.11,<3.15
  - pip
  - pip:
      - altair>=5.5
      - annotated-types>=0.6
      - anywidget>=0.9.13
      - arviz>=0.22
      - filelock>=3.16
      - formulaic>=1.1.1
      - h5netcdf>=1.4
      - h5py>=3.12.1
      - ipykernel>=6.29
      - ipython>=8.29
      - ipywidgets>=8.1.5
      - jinja2>=3.1.4
      - jupyter-client>=8.6.3
      - jupyter-core>=5.7
      - jupyter-server>=2.14
      - jupyterlab>=4.3
      - latex2mathml>=3.77
      - lazy-loader>=0.4
      - llvmlite>=0.43
      - loky>=3.4.1
      - mistune>=3.0.2
      - nbformat>=5.10.4
      - numba>=0.60
      - numpy>=2.0.2
      - nutpie>=0.16.3,<0.17
      - openpyxl>=3.1.5
      - pandas>=2.2.2
      - papermill>=2.6
      - platformdirs>=4.3.6
      - pooch>=1.8.2
      - psutil>=5.9.5
      - pyarrow>=18
      - pydantic>=2.10
      - pyreadstat>=1.2.8
      - python-calamine>=0.4
      - pyyaml>=6.0.2
      - pyzmq>=26.2
      - rdata>=1.0
      - scipy>=1.14.1
      - statsmodels>=0.14.4
      - threadpoolctl>=3.5
      - tornado>=6.4.1
      - tqdm>=4.67
      - traitlets>=5.14.3
      - vl-convert-python>=1.7
      - voila>=0.5.8
      - xarray>=2025.1.2
      - xlrd>=2.0.1
      - -e .
