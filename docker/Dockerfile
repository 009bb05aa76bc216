# fe_fish from Debian's and Python's packages alone. From the repository's root:
#   docker build --platform linux/amd64 -f docker/Dockerfile -t fe-fish .
#   mkdir -p results && docker run --rm --user "$(id -u):$(id -g)" -v "$PWD/results:/results" fe-fish
# BASE may be any Debian or Ubuntu for x86-64 whose Python is 3.12 or later.
# The wheels of DOLFINx and gmsh are for x86-64 alone, so on an Arm machine this image is built and run under emulation.
ARG BASE=debian:13-slim

# The compiler stays in the image, for the forms that users write.
FROM --platform=linux/amd64 ${BASE} AS system
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        python3 python3-dev gcc libc6-dev libgomp1 libxcursor1 libxinerama1 libxft2 libxrender1 \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/*

FROM system AS build
# gmsh links to OpenGL but draws nothing here. So these few libraries are unpacked without the drivers that they depend on.
WORKDIR /opengl
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends python3-venv \
    && apt-get download libgl1 libglx0 libglvnd0 libopengl0 libglu1-mesa \
    && for package in *.deb; do dpkg --extract "$package" unpacked; done
COPY pyproject.toml constraints.txt README.md /src/
COPY fe_fish /src/fe_fish
RUN python3 -m venv /opt/fe-fish \
    && /opt/fe-fish/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && cd /opt/fe-fish/lib/python3*/site-packages \
    && rm -r numba/tests pandas/tests scipy/*/tests scipy/*/*/tests

FROM system
COPY --from=build /opengl/unpacked/usr /usr
COPY --from=build /opt/fe-fish /opt/fe-fish
COPY demos /opt/fe-fish/share/fe-fish/demos
COPY docker/entrypoint.sh docker/compile_kernels.py /opt/fe-fish/bin/
ENV PATH=/opt/fe-fish/bin:$PATH PYTHONPATH=/opt/fe-fish/share/fe-fish HOME=/tmp FE_FISH_DATA=/data LANG=C.UTF-8
RUN ldconfig \
    && mkdir /opt/fe-fish/compiled \
    && sh /opt/fe-fish/bin/entrypoint.sh python /opt/fe-fish/bin/compile_kernels.py /opt/fe-fish/compiled \
    && chmod -R a+rX /opt/fe-fish/compiled /opt/fe-fish/share/fe-fish /opt/fe-fish/bin \
    && find /tmp -mindepth 1 -delete \
    && install -d -m 777 /results

USER 1000:1000
WORKDIR /results
ENTRYPOINT ["sh", "/opt/fe-fish/bin/entrypoint.sh"]
CMD ["fe-fish", "run", "indian-ocean", "--out", "demo", "--force"]
