{{- /* An upgrade keeps what the install generated. */}}
{{- if not .Values.auth.existingSecret }}
{{- $kept := (lookup "v1" "Secret" .Release.Namespace (include "volsmith.tokensSecret" .)).data | default dict }}
{{- $read := randAlphaNum 40 | b64enc }}
{{- $write := randAlphaNum 40 | b64enc }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "volsmith.metadata" (list . "tokens") | nindent 2 }}
data:
  read_tokens: {{ $kept.read_tokens | default $read | quote }}
  write_tokens: {{ $kept.write_tokens | default $write | quote }}
  service_read_token: {{ $kept.service_read_token | default $read | quote }}
  service_write_token: {{ $kept.service_write_token | default $write | quote }}
  ray_token: {{ $kept.ray_token | default (randAlphaNum 40 | b64enc) | quote }}
{{- end }}
{{- if not .Values.database.existingSecret }}
{{- $kept := (lookup "v1" "Secret" .Release.Namespace (include "volsmith.storeSecret" .)).data | default dict }}
{{- $password := $kept.password | default "" | b64dec | default (randAlphaNum 40) }}
---
apiVersion: v1
kind: Secret
metadata:
  {{- include "volsmith.metadata" (list . "store") | nindent 2 }}
  {{- if .Values.database.trial.storage }}
  annotations:
    # The database's volume outlives the release, and a reinstall needs its password.
    helm.sh/resource-policy: keep
  {{- end }}
data:
  password: {{ b64enc $password | quote }}
  store: {{ printf "postgresql://volsmith:%s@%s-postgres:5432/volsmith" $password (include "volsmith.name" .) | b64enc | quote }}
{{- end }}
