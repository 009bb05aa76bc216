# conda env create -f docker/environment.yml && conda activate fe-fish && sh scripts/install_beside_dolfinx.sh
name: fe-fish
channels: [conda-forge]
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - python-gmsh>=4.13
  - netcdf4>=1.7
  - c-compiler
  - pip
