# The Python worker pool. Run one beside each TaskManager, in its network namespace.
# Build it from the root of the checkout that launches the job:
#   docker build -f deploy/Dockerfile -t alignstream-worker .

# The minor version must be the launcher's, since the job's code travels as Python bytecode.
ARG PYTHON=3.11
FROM python:${PYTHON}-slim

# Workers never import pm4py, which is AGPL.
RUN --mount=type=bind,target=/src,rw \
    pip install --no-cache-dir "/src[aws,delta,gcp,registry]" && pip uninstall --yes pm4py

RUN useradd --uid 9999 --create-home worker
USER 9999
ENTRYPOINT ["alignstream", "cluster", "workers"]
