{{- /* Takes (list $ NAME GROUP). KubeRay adds the command, the probes, the labels and /dev/shm. */}}
{{- define "volsmith.rayPod" -}}
{{- $root := first . -}}
{{- $group := last . -}}
spec:
  {{- include "volsmith.podSecurity" 10001 | nindent 2 }}
  {{- /* The autoscaler, which runs beside the head, calls the Kubernetes API. */}}
  automountServiceAccountToken: {{ eq (index . 1) "head" }}
  {{- include "volsmith.pullSecrets" $root | indent 2 }}
  nodeSelector: {{ toJson $group.nodeSelector }}
  tolerations: {{ toJson $group.tolerations }}
  # Ray's autoscaler replaces a node that fails, and expects none to come back.
  restartPolicy: Never
  containers:
    - name: ray-{{ index . 1 }}
      {{- include "volsmith.container" $root | nindent 6 }}
      {{- if eq (index . 1) "head" }}
      ports:
        - {name: gcs-server, containerPort: 6379}
        - {name: dashboard, containerPort: 8265}
        - {name: client, containerPort: 10001}
      {{- end }}
      env:
        {{- include "volsmith.rayToken" $root | nindent 8 }}
      resources:
        {{- toYaml $group.resources | nindent 8 }}
      volumeMounts: [{name: tmp, mountPath: /tmp}]
  volumes: [{name: tmp, emptyDir: {}}]
{{- end }}

{{- if .Values.ray.enabled }}
{{- $ray := .Values.ray }}
{{- if gt (int $ray.workers.minReplicas) (int $ray.workers.maxReplicas) }}
{{- fail "ray.workers.minReplicas is above its maxReplicas." }}
{{- end }}
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  {{- include "volsmith.metadata" (list . "ray") | nindent 2 }}
spec:
  rayVersion: {{ quote $ray.version }}
  enableInTreeAutoscaling: true
  autoscalerOptions:
    upscalingMode: Default
    idleTimeoutSeconds: {{ $ray.idleSeconds }}
    {{- include "volsmith.containerSecurity" . | nindent 4 }}
    env:
      {{- include "volsmith.rayToken" . | nindent 6 }}
    volumeMounts: [{name: tmp, mountPath: /tmp}]
  headGroupSpec:
    rayStartParams:
      num-cpus: "0" # No fits on the head.
    template:
      {{- include "volsmith.rayPod" (list . "head" $ray.head) | nindent 6 }}
  workerGroupSpecs:
    # No `replicas`: that is the autoscaler's, and an upgrade would put it back.
    - groupName: fits
      minReplicas: {{ $ray.workers.minReplicas }}
      maxReplicas: {{ $ray.workers.maxReplicas }}
      rayStartParams: {}
      template:
        {{- include "volsmith.rayPod" (list . "worker" $ray.workers) | nindent 8 }}
{{- if .Values.networkPolicy.enabled }}
---
# Ray runs any code that it is sent, and its token travels in clear text.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "volsmith.metadata" (list . "ray") | nindent 2 }}
spec:
  podSelector:
    matchLabels: {ray.io/cluster: {{ include "volsmith.name" . }}-ray}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {ray.io/cluster: {{ include "volsmith.name" . }}-ray}
    - ports: [{port: client}]
      from:
        {{- include "volsmith.peer" (list . (list "calibration" "universe")) | nindent 8 }}
{{- end }}
{{- end }}
