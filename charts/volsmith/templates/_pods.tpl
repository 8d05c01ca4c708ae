{{/* Every pod meets the "restricted" Pod Security Standard. This takes the user's id. */}}
{{- define "volsmith.podSecurity" -}}
# A service named volsmith-surface would otherwise put VOLSMITH_SURFACE_* among the settings.
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: {{ . }}
  runAsGroup: {{ . }}
  fsGroup: {{ . }}
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- end }}

{{- define "volsmith.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{- define "volsmith.pullSecrets" -}}
{{- with .Values.image.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- end }}

{{- define "volsmith.pod" -}}
{{ include "volsmith.podSecurity" 10001 }}
automountServiceAccountToken: false
{{- with .Values.serviceAccountName }}
serviceAccountName: {{ quote . }}
{{- end }}
{{- include "volsmith.pullSecrets" . }}
{{- end }}

{{- define "volsmith.container" -}}
image: {{ include "volsmith.image" . }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
workingDir: /tmp
{{ include "volsmith.containerSecurity" . }}
{{- end }}

{{/* For a pod that migrates, tests or publishes. */}}
{{- define "volsmith.smallResources" -}}
resources:
  requests: {cpu: 100m, memory: 256Mi}
  limits: {memory: 1Gi}
{{- end }}

{{/* For a job that calls the services. */}}
{{- define "volsmith.clientToken" -}}
- name: VOLSMITH_TOKEN
  valueFrom:
    secretKeyRef: {name: {{ include "volsmith.tokensSecret" . | quote }}, key: service_write_token}
{{- end }}

{{/* For Ray's nodes and its clients. Ray won't start a cluster without a token. */}}
{{- define "volsmith.rayToken" -}}
- {name: RAY_AUTH_MODE, value: token}
- name: RAY_AUTH_TOKEN
  valueFrom:
    secretKeyRef: {name: {{ include "volsmith.tokensSecret" . | quote }}, key: ray_token}
{{- end }}

{{- define "volsmith.mounts" -}}
- {name: tmp, mountPath: /tmp}
{{- if .Values.tls.existingSecret }}
- {name: tls, mountPath: /etc/volsmith/tls, readOnly: true}
{{- end }}
{{- end }}

{{- define "volsmith.volumes" -}}
- {name: tmp, emptyDir: {}}
{{- with .Values.tls.existingSecret }}
- name: tls
  secret: {secretName: {{ quote . }}, defaultMode: 288} # 0440
{{- end }}
{{- end }}
