# Copy and edit this. It expects three Secrets, the KubeRay and Prometheus operators, a metrics
# server, and two volume claims. docs/deployment.md has the steps and the sizing.

image:
  repository: volsmith # Where you pushed it.

auth:
  existingSecret: volsmith-tokens
tls:
  existingSecret: volsmith-tls
  mutual: true
database:
  existingSecret: volsmith-store

serviceDefaults:
  autoscaling:
    enabled: true
  # A serving process uses one core at most, so more replicas help and larger ones don't.
  resources:
    requests: {cpu: 1, memory: 1Gi}
    limits: {memory: 2Gi}
  settings:
    keep_days: 7
    max_future_seconds: 300
    cache_megabytes: 1024

services:
  forwards:
    autoscaling: {maxReplicas: 4}
  calibration:
    autoscaling: {maxReplicas: 4}
    resources:
      requests: {cpu: 2, memory: 2Gi}
      limits: {memory: 4Gi}
    settings:
      drain_seconds: 300 # Lets a universe in progress finish.
  pricing:
    autoscaling: {minReplicas: 3, maxReplicas: 24}

networkPolicy:
  clients:
    - namespaceSelector:
        matchLabels: {volsmith-client: "true"}
  scrapers:
    - namespaceSelector:
        matchLabels: {kubernetes.io/metadata.name: monitoring}
  egress:
    - ports: [{port: 5432}] # Add `to` with your database's addresses.

monitoring:
  enabled: true

ray:
  enabled: true
  workers:
    minReplicas: 1
    maxReplicas: 8

universe:
  enabled: true
  quotesVolume:
    persistentVolumeClaim: {claimName: volsmith-quotes}
  surfacesVolume:
    persistentVolumeClaim: {claimName: volsmith-surfaces}
