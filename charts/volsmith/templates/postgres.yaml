{{- if not .Values.database.existingSecret }}
{{- $id := list . "postgres" }}
{{- $trial := .Values.database.trial }}
apiVersion: apps/v1
kind: StatefulSet
metadata:
  {{- include "volsmith.metadata" $id | nindent 2 }}
spec:
  serviceName: {{ include "volsmith.name" . }}-postgres
  replicas: 1
  selector:
    matchLabels:
      {{- include "volsmith.selector" $id | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "volsmith.selector" $id | nindent 8 }}
    spec:
      {{- /* 999 is the image's own user. */}}
      {{- include "volsmith.podSecurity" 999 | nindent 6 }}
      automountServiceAccountToken: false
      {{- include "volsmith.pullSecrets" . | indent 6 }}
      containers:
        - name: postgres
          image: {{ quote $trial.image }}
          {{- include "volsmith.containerSecurity" . | nindent 10 }}
          env:
            - {name: POSTGRES_USER, value: volsmith}
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef: {name: {{ include "volsmith.storeSecret" . }}, key: password}
            # A folder of its own, since PostgreSQL wants one that it owns and that is empty.
            - {name: PGDATA, value: /var/lib/postgresql/data/volsmith}
          ports: [{name: postgres, containerPort: 5432}]
          readinessProbe:
            exec:
              command: [pg_isready, --host, 127.0.0.1, --username, volsmith]
            periodSeconds: 3
            timeoutSeconds: 3
          resources:
            {{- toYaml $trial.resources | nindent 12 }}
          volumeMounts:
            - {name: data, mountPath: /var/lib/postgresql/data}
            - {name: sockets, mountPath: /var/run/postgresql}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: sockets, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
  {{- if not $trial.storage }}
        - {name: data, emptyDir: {}}
  {{- else }}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $trial.storageClassName }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: {storage: {{ quote $trial.storage }}}
  {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "volsmith.metadata" $id | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "volsmith.selector" $id | nindent 4 }}
  ports: [{name: postgres, port: 5432}]
{{- if .Values.networkPolicy.enabled }}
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
    - ports: [{port: postgres}]
      from:
        {{- include "volsmith.peer" (list . (list "forwards" "surface")) | nindent 8 }}
{{- end }}
{{- end }}
