# One gateway. It needs the image in a registry of yours and the Secret `modbus-gateway`: see docs/deployment.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: modbus-gateway
data:
  site.yaml: |
    version: 1
    mqtt:
      url: mqtts://broker.example.com:8883
      username: gateway
      password_file: /secrets/mqtt-password
    http:
      listen: "0.0.0.0:8080"
      token_file: /secrets/http-token
      allowed_hosts: [modbus-gateway]
    log: {format: json}
    buses:
      converter: {tcp: "192.0.2.11:4196", framing: rtu}
    devices:
      pool: {bus: converter, unit_id: 1, profile: fcl1210}
---
apiVersion: v1
kind: Service
metadata:
  name: modbus-gateway
spec:
  clusterIP: None
  selector: {app.kubernetes.io/name: modbus-gateway}
  ports:
    - {name: http, port: 8080}
---
# A StatefulSet ends the old pod before it starts the new one. A bus must never have two masters.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: modbus-gateway
spec:
  replicas: 1
  serviceName: modbus-gateway
  selector:
    matchLabels: {app.kubernetes.io/name: modbus-gateway}
  template:
    metadata:
      labels: {app.kubernetes.io/name: modbus-gateway}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: gateway
          image: modbus-mqtt-gateway:1.0.0
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            exec: {command: [gateway, health]}
            periodSeconds: 5
            timeoutSeconds: 10
            failureThreshold: 24
          livenessProbe:
            exec: {command: [gateway, health]}
            periodSeconds: 30
            timeoutSeconds: 10
          # No CPU limit: throttling would delay polls.
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /config, readOnly: true}
            - {name: secrets, mountPath: /secrets, readOnly: true}
            - {name: data, mountPath: /data}
      volumes:
        - name: config
          configMap: {name: modbus-gateway}
        - name: secrets
          secret: {secretName: modbus-gateway}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
