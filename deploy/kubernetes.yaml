# Two replicas on a PostgreSQL database of yours. Build the image and name it below, then:
#
#   kubectl create secret generic twinmend \
#     --from-literal=TWINMEND_API_KEYS=… --from-literal=TWINMEND_DATABASE_URL=postgresql://…
#   kubectl apply -f deploy/kubernetes.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: twinmend
spec:
  replicas: 2
  strategy: {type: Recreate}  # an earlier release must not run beside a later one
  selector:
    matchLabels: {app: twinmend}
  template:
    metadata:
      labels: {app: twinmend}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      containers:
        - name: twinmend
          image: twinmend:latest
          imagePullPolicy: IfNotPresent
          ports:
            - {name: http, containerPort: 8000}
          envFrom:
            - secretRef: {name: twinmend}
          env:
            - {name: TWINMEND_WORKERS, value: "2"}  # the default counts the node's cores
          resources:
            requests: {cpu: "1", memory: 1Gi}
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          startupProbe:  # the port opens only once the store is migrated
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
---
apiVersion: v1
kind: Service
metadata:
  name: twinmend
spec:
  selector: {app: twinmend}
  ports:
    - {name: http, port: 8000, targetPort: http}
