{{- /* The trial's database doesn't exist before the install, so there the servers migrate it. */}}
{{- with .Values.database.existingSecret }}
{{- $id := list $ "migrate" }}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "volsmith.metadata" $id | nindent 2 }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 4
  activeDeadlineSeconds: 600
  template:
    metadata:
      labels:
        {{- include "volsmith.selector" $id | nindent 8 }}
    spec:
      {{- include "volsmith.pod" $ | nindent 6 }}
      restartPolicy: Never
      containers:
        - name: migrate
          {{- include "volsmith.container" $ | nindent 10 }}
          command: [volsmith-server, migrate]
          env:
            - name: VOLSMITH_STORE
              valueFrom:
                secretKeyRef: {name: {{ quote . }}, key: store}
          {{- include "volsmith.smallResources" $ | nindent 10 }}
          volumeMounts:
            {{- include "volsmith.mounts" $ | nindent 12 }}
      volumes:
        {{- include "volsmith.volumes" $ | nindent 8 }}
{{- end }}
