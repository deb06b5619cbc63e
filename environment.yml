# conda env create -f environment.yml && conda activate hhlib
# A test keeps this list in step with pyproject.toml.
name: hhlib
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - altair>=6.4
      - anywidget>=0.11
      - arviz>=0.23.4
      - filelock>=4.7
      - formulaic>=1.2.2
      - h5netcdf>=1.9
      - h5py>=3.16
      - ipykernel>=7.4
      - ipywidgets>=8.1.9
      - jinja2>=3.1.6
      - jupyterlab>=4.7
      - latex2mathml>=3.81.1
      - lazy-loader>=0.4
      - loky>=3.7
      - mistune>=3.4
      - nbformat>=5.11.1
      - numba>=0.68.1
      - numpy>=2.4.6
      - nutpie>=0.16.8
      - openpyxl>=3.1.5
      - pandas>=3.1.2
      - papermill>=2.7
      - platformdirs>=4.16
      - pooch>=1.9
      - psutil>=7.2.2
      - pyarrow>=26.0.1
      - pydantic>=2.14.4
      - pyreadstat>=1.3.8
      - python-calamine>=0.11
      - pyyaml>=6.0.5
      - rdata>=1.0
      - scipy>=1.17.1
      - statsmodels>=0.15
      - tqdm>=4.70.2
      - vl-convert-python>=1.9
      - voila>=0.5.13
      - xarray>=2026.9
      - xlrd>=2.0.1
      - -e .
