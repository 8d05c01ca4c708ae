{{- /* What each service calls, and the token that it shows. One that calls none has the store. */}}
{{- $roles := dict
  "forwards" (dict)
  "surface" (dict)
  "calibration" (dict "calls" (list "forwards" "surface") "token" "service_write_token")
  "pricing" (dict "calls" (list "surface") "token" "service_read_token")
}}
{{- range $name, $role := $roles }}
{{- $id := list $ $name }}
{{- $service := mergeOverwrite (deepCopy $.Values.serviceDefaults) (get $.Values.services $name | default dict) }}
{{- $scaling := $service.autoscaling }}

{{- $settings := dict "host" "0.0.0.0" "port" 50051 "health_port" 50050 "metrics_port" 9090 "secrets_dir" "/etc/volsmith/secrets" }}
{{- range $role.calls }}
{{- $_ := set $settings (printf "%s_address" .) (include "volsmith.address" (list $ .)) }}
{{- end }}
{{- if and $.Values.database.existingSecret (not $role.calls) }}
{{- $_ := set $settings "migrate" false }}
{{- end }}
{{- if and $.Values.ray.enabled (eq $name "calibration") }}
{{- $_ := set $settings "ray_address" (include "volsmith.rayAddress" $) }}
{{- end }}
{{- if $.Values.tls.existingSecret }}
{{- $_ := set $settings "tls_cert" "/etc/volsmith/tls/tls.crt" }}
{{- $_ := set $settings "tls_key" "/etc/volsmith/tls/tls.key" }}
{{- $_ := set $settings (ternary "tls_client_ca" "tls_ca" $.Values.tls.mutual) "/etc/volsmith/tls/ca.crt" }}
{{- end }}
{{- $settings = mergeOverwrite $settings $service.settings }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "volsmith.metadata" $id | nindent 2 }}
spec:
  {{- if not $scaling.enabled }}
  replicas: {{ $service.replicas }}
  {{- end }}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels:
      {{- include "volsmith.selector" $id | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "volsmith.selector" $id | nindent 8 }}
      {{- with $service.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      {{- include "volsmith.pod" $ | nindent 6 }}
      terminationGracePeriodSeconds: {{ addf $settings.drain_delay_seconds $settings.drain_seconds 5 | ceil | int }}
      {{- range $key, $value := pick $service "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- if $value }}
      {{ $key }}: {{ toJson $value }}
      {{- end }}
      {{- end }}
      {{- with $service.spreadOver }}
      topologySpreadConstraints:
        {{- range . }}
        - topologyKey: {{ quote . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "volsmith.selector" $id | nindent 14 }}
        {{- end }}
      {{- end }}
      containers:
        - name: {{ $name }}
          {{- include "volsmith.container" $ | nindent 10 }}
          command: [volsmith-server, {{ $name }}]
          env:
            {{- range $key, $value := $settings }}
            - name: VOLSMITH_{{ upper $key }}
              {{- /* JSON, because a template prints a million as 1e+06. */}}
              value: {{ ternary $value (toJson $value) (kindIs "string" $value) | quote }}
            {{- end }}
            {{- if and $.Values.ray.enabled $settings.ray_address }}
            {{- include "volsmith.rayToken" $ | nindent 12 }}
            {{- end }}
            {{- with $service.env }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - {name: grpc, containerPort: {{ $settings.port }}}
            - {name: health, containerPort: {{ $settings.health_port }}}
            - {name: metrics, containerPort: {{ $settings.metrics_port }}}
          startupProbe:
            grpc: {port: {{ $settings.health_port }}, service: liveness}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 90
          livenessProbe:
            grpc: {port: {{ $settings.health_port }}, service: liveness}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            grpc: {port: {{ $settings.health_port }}, service: readiness}
            periodSeconds: 3
            timeoutSeconds: 3
            failureThreshold: 3
          resources:
            {{- toYaml $service.resources | nindent 12 }}
          volumeMounts:
            {{- include "volsmith.mounts" $ | nindent 12 }}
            - {name: secrets, mountPath: {{ $settings.secrets_dir }}, readOnly: true}
      volumes:
        {{- include "volsmith.volumes" $ | nindent 8 }}
        - name: secrets
          projected:
            defaultMode: 288 # 0440
            sources:
              - secret:
                  name: {{ include "volsmith.tokensSecret" $ | quote }}
                  items:
                    - {key: read_tokens, path: read_tokens}
                    - {key: write_tokens, path: write_tokens}
                    {{- with $role.token }}
                    - {key: {{ . }}, path: token}
                    {{- end }}
              {{- if not $role.calls }}
              - secret:
                  name: {{ include "volsmith.storeSecret" $ | quote }}
                  items: [{key: store, path: store}]
              {{- end }}
---
# Headless: a virtual address would balance connections, and a gRPC client makes only one.
apiVersion: v1
kind: Service
metadata:
  {{- include "volsmith.metadata" $id | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "volsmith.selector" $id | nindent 4 }}
  ports:
    - {name: grpc, port: {{ $settings.port }}, appProtocol: grpc}
    - {name: metrics, port: {{ $settings.metrics_port }}}
{{- if $scaling.enabled }}
{{- if gt (int $scaling.minReplicas) (int $scaling.maxReplicas) }}
{{- fail (printf "The minReplicas of %s is above its maxReplicas." $name) }}
{{- end }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  {{- include "volsmith.metadata" $id | nindent 2 }}
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: {{ include "volsmith.name" $ }}-{{ $name }}
  minReplicas: {{ $scaling.minReplicas }}
  maxReplicas: {{ $scaling.maxReplicas }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ $scaling.cpuPercent }}}
  behavior:
    # Two cycles, since load comes in a burst every five minutes.
    scaleDown: {stabilizationWindowSeconds: 600}
{{- end }}
{{- if gt (int (ternary $scaling.maxReplicas $service.replicas $scaling.enabled)) 1 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "volsmith.metadata" $id | nindent 2 }}
spec:
  maxUnavailable: {{ $service.maxUnavailable }}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "volsmith.selector" $id | nindent 6 }}
{{- end }}
{{- if $.Values.networkPolicy.enabled }}
{{- $callers := list "test" }}
{{- if eq $name "surface" }}
{{- $callers = append $callers "universe" }}
{{- end }}
{{- range $caller, $other := $roles }}
{{- if has $name ($other.calls | default list) }}
{{- $callers = append $callers $caller }}
{{- end }}
{{- end }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "volsmith.metadata" $id | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "volsmith.selector" $id | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - ports: [{port: grpc}]
      from:
        {{- include "volsmith.peer" (list $ $callers) | nindent 8 }}
        {{- range $.Values.networkPolicy.clients }}
        - {{ toJson . }}
        {{- end }}
    {{- with $.Values.networkPolicy.scrapers }}
    - ports: [{port: metrics}]
      from: {{ toJson . }}
    {{- end }}
{{- end }}
{{- end }}
