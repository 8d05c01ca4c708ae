# The four services and PostgreSQL, on this machine's loopback. See docs/deployment.md.
name: volsmith

x-service: &service
  image: volsmith:0.1.0
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 30s
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - |
        import os, grpc
        from grpc_health.v1 import health_pb2, health_pb2_grpc
        channel = grpc.insecure_channel("127.0.0.1:" + os.environ["VOLSMITH_PORT"])
        request = health_pb2.HealthCheckRequest(service="readiness")
        answer = health_pb2_grpc.HealthStub(channel).Check(request, timeout=3)
        raise SystemExit(answer.status != answer.SERVING)
    interval: 10s
    timeout: 5s
    start_period: 60s

x-settings: &settings
  VOLSMITH_PORT: "50051"
  VOLSMITH_WRITE_TOKENS: ${VOLSMITH_TOKEN:?set it to a token of 8 characters or more}

x-store: &store
  VOLSMITH_STORE: postgresql://volsmith@postgres:5432/volsmith
  PGPASSWORD: ${POSTGRES_PASSWORD:?set it to a password for the database}

services:
  forwards:
    <<: *service
    build: .
    pull_policy: build
    command: [volsmith-server, forwards]
    environment:
      <<: [*settings, *store]
    ports: ["127.0.0.1:50052:50051"]
    depends_on: [postgres]

  surface:
    <<: *service
    command: [volsmith-server, surface]
    environment:
      <<: [*settings, *store]
    ports: ["127.0.0.1:50053:50051"]
    depends_on: [postgres]

  calibration:
    <<: *service
    command: [volsmith-server, calibration]
    environment:
      <<: *settings
      VOLSMITH_TOKEN: ${VOLSMITH_TOKEN}
      VOLSMITH_FORWARDS_ADDRESS: forwards:50051
      VOLSMITH_SURFACE_ADDRESS: surface:50051
    ports: ["127.0.0.1:50054:50051"]
    depends_on: [forwards, surface]
    shm_size: 1gb # An embedded Ray keeps its objects there.

  pricing:
    <<: *service
    command: [volsmith-server, pricing]
    environment:
      <<: *settings
      VOLSMITH_TOKEN: ${VOLSMITH_TOKEN}
      VOLSMITH_SURFACE_ADDRESS: surface:50051
    ports: ["127.0.0.1:50055:50051"]
    depends_on: [surface]

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: volsmith
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    volumes: ["store:/var/lib/postgresql/data"]

volumes:
  store:
