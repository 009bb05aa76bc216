# fe_fish on the official DOLFINx image. This file has not been built; Dockerfile beside it has.
# From the repository's root:
#   docker build -f docker/official.Dockerfile -t fe-fish .
FROM dolfinx/dolfinx:v0.11.0

COPY pyproject.toml README.md /src/
COPY fe_fish /src/fe_fish
COPY demos /src/demos
COPY scripts/install_beside_dolfinx.sh /src/scripts/
RUN sh /src/scripts/install_beside_dolfinx.sh && install -d -m 777 /results

# Any user can write the caches here. The image's own PYTHONPATH leads to DOLFINx and gmsh, so it must stay.
ENV HOME=/tmp XDG_CACHE_HOME=/tmp/cache NUMBA_CACHE_DIR=/tmp/cache/numba PYTHONPATH=${PYTHONPATH}:/src FE_FISH_DATA=/data
USER 1000:1000
WORKDIR /results
CMD ["fe-fish", "run", "indian-ocean", "--out", "/results/demo", "--force"]
