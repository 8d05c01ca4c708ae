apiVersion: v1
kind: Pod
metadata:
  {{- include "volsmith.metadata" (list . "test") | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "volsmith.pod" . | nindent 2 }}
  restartPolicy: Never
  activeDeadlineSeconds: 300
  containers:
    - name: test
      {{- include "volsmith.container" . | nindent 6 }}
      command:
        - python
        - -c
        - |
          {{- .Files.Get "files/call_the_services.py" | trim | nindent 10 }}
      env:
        {{- include "volsmith.clientToken" . | nindent 8 }}
        {{- range list "forwards" "calibration" "surface" "pricing" }}
        - {name: {{ upper . }}_ADDRESS, value: {{ include "volsmith.address" (list $ .) | quote }}}
        {{- end }}
        {{- if .Values.tls.existingSecret }}
        - {name: TLS_FOLDER, value: /etc/volsmith/tls}
        {{- end }}
      {{- include "volsmith.smallResources" . | nindent 6 }}
      volumeMounts:
        {{- include "volsmith.mounts" . | nindent 8 }}
  volumes:
    {{- include "volsmith.volumes" . | nindent 4 }}
