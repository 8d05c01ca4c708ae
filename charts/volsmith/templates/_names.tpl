{{/* Short enough for a suffix within the 52 characters of a CronJob's name. */}}
{{- define "volsmith.name" -}}
{{- $name := .Release.Name | replace "." "-" -}}
{{- if not (and (contains "volsmith" $name) (regexMatch "^[a-z]" $name)) -}}
{{- $name = printf "volsmith-%s" $name -}}
{{- end -}}
{{- if gt (len $name) 36 -}}
{{- $name = printf "%s-%s" (trunc 29 $name) (sha256sum $name | trunc 6) -}}
{{- end -}}
{{- $name -}}
{{- end }}

{{- define "volsmith.image" -}}
{{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
{{- end }}

{{- define "volsmith.tokensSecret" -}}
{{ .Values.auth.existingSecret | default (printf "%s-tokens" (include "volsmith.name" .)) }}
{{- end }}

{{- define "volsmith.storeSecret" -}}
{{ .Values.database.existingSecret | default (printf "%s-store" (include "volsmith.name" .)) }}
{{- end }}

{{/* KubeRay names the head's service. A pod that is no Ray node connects as a Ray client. */}}
{{- define "volsmith.rayAddress" -}}
ray://{{ include "volsmith.name" . }}-ray-head-svc:10001
{{- end }}

{{- define "volsmith.release" -}}
app.kubernetes.io/name: volsmith
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* The rest take (list $ COMPONENT). */}}

{{- define "volsmith.address" -}}
{{ include "volsmith.name" (first .) }}-{{ last . }}:50051
{{- end }}

{{- define "volsmith.selector" -}}
{{ include "volsmith.release" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{- define "volsmith.metadata" -}}
{{- $root := first . -}}
name: {{ include "volsmith.name" $root }}-{{ last . }}
namespace: {{ $root.Release.Namespace | quote }}
labels:
  {{- include "volsmith.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ $root.Release.Service }}
  helm.sh/chart: {{ $root.Chart.Name }}-{{ $root.Chart.Version | replace "+" "_" }}
{{- end }}

{{/* These two take (list $ COMPONENTS). */}}

{{- define "volsmith.anyOf" -}}
matchLabels:
  {{- include "volsmith.release" (first .) | nindent 2 }}
matchExpressions:
  - {key: app.kubernetes.io/component, operator: In, values: {{ toJson (last .) }}}
{{- end }}

{{- define "volsmith.peer" -}}
- podSelector:
    {{- include "volsmith.anyOf" . | nindent 4 }}
{{- end }}
