# From the repository's root:
#   docker build -f docker/Dockerfile -t fe-fish .
#   docker run --rm -v "$PWD/results:/results" fe-fish
FROM dolfinx/dolfinx:v0.11.0

COPY pyproject.toml README.md /src/
COPY fe_fish /src/fe_fish
COPY scripts/install_beside_dolfinx.sh /src/scripts/
RUN sh /src/scripts/install_beside_dolfinx.sh

WORKDIR /results
CMD ["fe-fish", "run", "indian-ocean", "--out", "/results/demo", "--force"]
