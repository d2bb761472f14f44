# One image holds the operator and the worker. Changing it restarts the workers.
image:
  repository: crosstie
  # The chart's appVersion when empty.
  tag: ""

# The operator's RUST_LOG.
logLevel: info

# The operator's container resources.
resources:
  requests:
    cpu: 10m
    memory: 64Mi
