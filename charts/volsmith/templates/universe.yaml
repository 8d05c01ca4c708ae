{{- if .Values.universe.enabled }}
{{- $id := list . "universe" }}
{{- $universe := .Values.universe }}
apiVersion: batch/v1
kind: CronJob
metadata:
  {{- include "volsmith.metadata" $id | nindent 2 }}
spec:
  schedule: {{ quote $universe.schedule }}
  timeZone: {{ quote $universe.timeZone }}
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 120
  jobTemplate:
    spec:
      backoffLimit: 0 # The next run has fresher quotes than a retry would.
      activeDeadlineSeconds: {{ $universe.deadlineSeconds }}
      template:
        metadata:
          labels:
            {{- include "volsmith.selector" $id | nindent 12 }}
        spec:
          {{- include "volsmith.pod" . | nindent 10 }}
          restartPolicy: Never
          initContainers:
            - name: fit
              {{- include "volsmith.container" . | nindent 14 }}
              command: [volsmith, universe, /quotes, --out, /surfaces, --follow-on, --pages, "0"]
              args:
                {{- if .Values.ray.enabled }}
                - --address={{ include "volsmith.rayAddress" . }}
                {{- else }}
                - --workers={{ $universe.workers }}
                {{- end }}
                {{- range $universe.args }}
                - {{ quote . }}
                {{- end }}
              {{- if .Values.ray.enabled }}
              env:
                {{- include "volsmith.rayToken" . | nindent 16 }}
              {{- end }}
              resources:
                {{- toYaml $universe.resources | nindent 16 }}
              volumeMounts:
                - {name: tmp, mountPath: /tmp}
                - {name: shared-memory, mountPath: /dev/shm}
                - {name: quotes, mountPath: /quotes, readOnly: true}
                - {name: surfaces, mountPath: /surfaces}
          containers:
            - name: publish
              {{- include "volsmith.container" . | nindent 14 }}
              command: [find, /surfaces, -name, ".*", -prune, -o, -name, "*.pb", -exec]
              args:
                - volsmith
                - publish
                - --server={{ include "volsmith.address" (list . "surface") }}
                {{- if .Values.tls.existingSecret }}
                - --tls-ca=/etc/volsmith/tls/ca.crt
                - --tls-cert=/etc/volsmith/tls/tls.crt
                - --tls-key=/etc/volsmith/tls/tls.key
                {{- end }}
                - "{}"
                - "+"
              env:
                {{- include "volsmith.clientToken" . | nindent 16 }}
              {{- include "volsmith.smallResources" . | nindent 14 }}
              volumeMounts:
                {{- include "volsmith.mounts" . | nindent 16 }}
                - {name: surfaces, mountPath: /surfaces, readOnly: true}
          volumes:
            {{- include "volsmith.volumes" . | nindent 12 }}
            - {name: shared-memory, emptyDir: {medium: Memory}}
            - {{ merge (dict "name" "quotes") $universe.quotesVolume | toJson }}
            - {{ merge (dict "name" "surfaces") ($universe.surfacesVolume | default (dict "emptyDir" dict)) | toJson }}
{{- end }}
