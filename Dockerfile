# Any image with Python 3.11 and its venv module will do. The build needs BuildKit or buildah.
ARG BASE_IMAGE=python:3.11-slim-bookworm
ARG VERSION=0.4.0.dev0


FROM ${BASE_IMAGE} AS dependencies
COPY container/*.lock /src/container/
# The optional secret "ca" is a certificate bundle, for a proxy that inspects TLS.
# pip and the build backends stay in /opt/tools, which does not reach the final image.
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
    && python3 -m venv /opt/tools \
    && python3 -m venv --without-pip /opt/mrfseg \
    && /opt/tools/bin/pip install --no-cache-dir --no-deps -r /src/container/build.lock \
    && /opt/tools/bin/pip wheel --no-cache-dir --no-deps --no-build-isolation \
        --wheel-dir /tmp/wheels -r /src/container/requirements.lock \
    && /opt/tools/bin/pip --python /opt/mrfseg/bin/python3 install --no-cache-dir --no-deps \
        --no-compile /tmp/wheels/*.whl \
    && rm -r /tmp/wheels
COPY container/trim.sh /src/container/
RUN sh /src/container/trim.sh /opt/mrfseg


FROM dependencies AS build
ARG VERSION
COPY pyproject.toml LICENSE NOTICE README.md /src/
COPY mrfseg_bids /src/mrfseg_bids
COPY container/compile_kernels.py container/kernel_runs.py /src/container/
# With -I the commands ignore ~/.local and PYTHONPATH, which Singularity brings in from the host.
RUN /opt/tools/bin/pip wheel --no-cache-dir --no-deps --no-build-isolation \
        --wheel-dir /tmp/wheels /src \
    && /opt/tools/bin/pip --python /opt/mrfseg/bin/python3 install --no-cache-dir --no-deps \
        --no-compile /tmp/wheels/*.whl \
    && sed -i '1s/$/ -I/' /opt/mrfseg/bin/mrfseg* \
    && test "$(/opt/mrfseg/bin/mrfseg --version)" = "mrfseg ${VERSION}" \
    && /opt/mrfseg/bin/python3 -m compileall -q -f --invalidation-mode unchecked-hash \
        /opt/mrfseg/lib/python3*/site-packages/mrfseg_bids \
    && /opt/mrfseg/bin/python3 /src/container/compile_kernels.py \
    && chmod -R a+rX /opt/mrfseg/lib/python3*/site-packages/mrfseg*


FROM ${BASE_IMAGE}
# The base has no bytecode for the standard library, which every fresh container would then compile.
RUN python3 -m compileall -q -f --invalidation-mode unchecked-hash \
        -x '/(tests?|lib2to3|idlelib|site-packages)/' \
        "$(python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"
COPY --from=build /opt/mrfseg /opt/mrfseg
COPY --from=build /src/LICENSE /src/NOTICE /usr/share/doc/mrfseg/
# A login shell resets PATH.
RUN ln -s /opt/mrfseg/bin/mrfseg* /usr/local/bin/ && chmod a+r /usr/share/doc/mrfseg/*

ARG VERSION
ARG REVISION=""
ENV PATH=/opt/mrfseg/bin:${PATH} \
    LANG=C.UTF-8 \
    PYTHONNOUSERSITE=1 \
    MRFSEG_CONTAINER=mrfseg:${VERSION}
LABEL org.opencontainers.image.title="mrfseg" \
    org.opencontainers.image.description="Tissue segmentation and bias correction of PD/T2 brain MRI" \
    org.opencontainers.image.version="${VERSION}" \
    org.opencontainers.image.revision="${REVISION}" \
    org.opencontainers.image.licenses="Apache-2.0 AND BSD-3-Clause AND LicenseRef-CMP AND LicenseRef-ICBM152"

ENTRYPOINT ["/opt/mrfseg/bin/mrfseg"]
CMD ["--help"]
