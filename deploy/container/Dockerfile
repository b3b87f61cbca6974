# The build context is a bundle from deploy/box/bundle.py, so nothing but the base image is fetched.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS install
COPY . /bundle
RUN sh /bundle/install.sh /opt/cellctl && rm -r /opt/cellctl/current/bundle/wheels

FROM ${BASE}
COPY --from=install /opt/cellctl /opt/cellctl
# A new volume takes its owner from this folder.
RUN groupadd --gid 10001 cellctl \
    && useradd --uid 10001 --gid 10001 --no-create-home --home-dir /var/lib/cellctl cellctl \
    && install -d -o 10001 -g 10001 -m 750 /var/lib/cellctl
ENV PATH=/opt/cellctl/current/bin:$PATH CELLCTL_STATE_DIR=/var/lib/cellctl PYTHONFAULTHANDLER=1
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /var/lib/cellctl
ENTRYPOINT ["cellctl"]
CMD ["--help"]
