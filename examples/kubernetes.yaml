# A fleet of askd. It takes its settings from the Secret `askd`; see docs/operations.md.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: askd-api
spec:
  replicas: 2
  selector:
    matchLabels: { app: askd, role: api }
  template:
    metadata:
      labels: { app: askd, role: api }
    spec:
      enableServiceLinks: false
      # This covers the stop delay, the drain, and the time to hand back what is left.
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
      containers:
        - name: askd
          image: registry.example.com/askd:0.2.0
          args: [api]
          envFrom:
            - secretRef: { name: askd }
          env:
            - { name: ASKD_STOP_DELAY_SECONDS, value: "5" }
          ports:
            - { name: http, containerPort: 3000 }
          # askd listens only once it has migrated the database.
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: http }
          readinessProbe:
            # /readyz would take every pod out while Redis is down, when askd can still accept questions.
            httpGet: { path: /healthz, port: http }
          resources:
            requests: { cpu: "1", memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: askd-worker
spec:
  replicas: 2
  selector:
    matchLabels: { app: askd, role: worker }
  template:
    metadata:
      labels: { app: askd, role: worker }
    spec:
      enableServiceLinks: false
      # This covers the stop delay, the drain, and the time to hand back what is left.
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
      containers:
        - name: askd
          image: registry.example.com/askd:0.2.0
          args: [worker]
          envFrom:
            - secretRef: { name: askd }
          ports:
            - { name: metrics, containerPort: 3000 }
          # askd listens only once it has migrated the database.
          startupProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
          readinessProbe:
            # /readyz would take every pod out while Redis is down, when askd can still accept questions.
            httpGet: { path: /healthz, port: metrics }
          resources:
            requests: { cpu: "1", memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: {} }
---
apiVersion: v1
kind: Service
metadata:
  name: askd
spec:
  selector: { app: askd, role: api }
  ports:
    - { name: http, port: 80, targetPort: http }
