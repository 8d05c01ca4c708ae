# A trial: one replica of each service, a PostgreSQL of its own and generated tokens.
# values-production.yaml shows the rest.

image:
  repository: volsmith
  tag: "" # By default the chart's appVersion.
  pullPolicy: IfNotPresent
  pullSecrets: [] # Names of Secrets.

# An existing account, for a cloud identity. No service calls the Kubernetes API.
serviceAccountName: ""

# What each of `services` has unless it says otherwise.
serviceDefaults:
  replicas: 1 # Ignored with autoscaling.
  autoscaling:
    enabled: false
    minReplicas: 2
    maxReplicas: 8
    cpuPercent: 50 # Of the request. Latency climbs once a process is more than half busy.
  # The disruption budget, of a service that has more than one replica.
  maxUnavailable: 1
  # Topology keys to spread replicas over, where the scheduler can.
  spreadOver: [topology.kubernetes.io/zone, kubernetes.io/hostname]
  # No limit on CPU, because throttling would show in the tail of the latency.
  resources:
    requests: {cpu: 100m, memory: 256Mi}
    limits: {memory: 1Gi}
  # The server's settings, by their names in docs/operations.md.
  settings:
    drain_delay_seconds: 5
    drain_seconds: 25
    # Clients look for new replicas only when a connection closes.
    max_connection_age_seconds: 60
  env: []
  podAnnotations: {}
  priorityClassName: ""
  nodeSelector: {}
  tolerations: []
  affinity: {}

services:
  forwards: {}
  calibration:
    resources:
      limits: {memory: 3Gi}
  surface: {}
  pricing: {}

auth:
  # A Secret with the keys read_tokens and write_tokens (comma-separated lists), and
  # service_read_token and service_write_token (one from each list, for the chart's own pods).
  # With ray.enabled it needs ray_token too.
  # Without one, tokens are generated at install and kept across upgrades.
  existingSecret: ""

tls:
  # A Secret with tls.crt, tls.key and ca.crt. The certificate names each service, and is valid
  # for clients as well as servers.
  existingSecret: ""
  mutual: false # Also require client certificates from that authority.

database:
  # A Secret whose key `store` is postgresql://USER:PASSWORD@HOST/DATABASE.
  existingSecret: ""
  # Without one, the chart runs a single PostgreSQL that has no backups.
  trial:
    image: postgres:17
    storage: 2Gi # Empty keeps the data only as long as the pod.
    storageClassName: ""
    resources:
      requests: {cpu: 100m, memory: 256Mi}
      limits: {memory: 1Gi}

networkPolicy:
  enabled: true
  # Who may call the services, and who may scrape them, as NetworkPolicy peers.
  clients:
    - podSelector: {}
  scrapers:
    - podSelector: {}
  # With any rule here, the services and jobs may reach only these, DNS and each other.
  egress: []

# Needs the Prometheus operator.
monitoring:
  enabled: false
  labels: {} # Those by which your Prometheus selects monitors and rules.
  interval: 30s
  alerts:
    enabled: true
    errorShare: 0.01
    readSeconds: 0.025
    surfaceAgeSeconds: 900
    insideShare: 0.9
    # Surfaces age when the market is shut. This is 14:45 to 20:00 UTC on weekdays, when New York
    # has been open for a quarter of an hour in both summer and winter.
    marketIsOpen: >-
      (hour() * 60 + minute() >= 885 < 1200) and (day_of_week() >= 1 <= 5)

# Needs the KubeRay operator. CalibrateUniverse and the scheduled run then use this cluster.
ray:
  enabled: false
  version: 2.61.0 # The image's.
  idleSeconds: 600 # Longer than the cycle, so that workers stay up between runs.
  head:
    resources:
      requests: {cpu: 1, memory: 4Gi}
      limits: {cpu: 2, memory: 4Gi}
    nodeSelector: {}
    tolerations: []
  workers:
    minReplicas: 0
    maxReplicas: 4
    # Ray runs a task for each CPU of the limit.
    resources:
      requests: {cpu: 2, memory: 4Gi}
      limits: {cpu: 2, memory: 4Gi}
    nodeSelector: {}
    tolerations: []

# Runs `volsmith universe` on a folder of quote files, and publishes the surfaces.
universe:
  enabled: false
  schedule: "*/5 9-16 * * 1-5"
  timeZone: America/New_York
  deadlineSeconds: 900
  # Volume sources, such as `persistentVolumeClaim: {claimName: quotes}`.
  quotesVolume: {}
  # By default an emptyDir. One that lasts carries the Kalman state from run to run.
  surfacesVolume: {}
  workers: 2 # Of a Ray inside the pod, unless ray.enabled. 0 fits in one process.
  args: [] # More options of the command, such as [--model, mixture].
  resources:
    requests: {cpu: 2, memory: 4Gi}
    limits: {memory: 4Gi}
