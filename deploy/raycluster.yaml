# A standing cluster for `sasim submit`. docs/cluster.md says how to make its token and reach it.
# Submit with method.order=arrival, so that a run keeps busy every pod that the autoscaler adds.
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: sasim
spec:
  rayVersion: "2.61.0"
  # Adds pods for the workers that a run asks for, and removes them when it ends.
  enableInTreeAutoscaling: true
  authOptions:
    mode: token
    secretName: sasim-ray-token
  headGroupSpec:
    serviceType: ClusterIP
    rayStartParams:
      # The head holds the coordinators and the logs; simulators run on the workers.
      num-cpus: "0"
    template:
      spec:
        securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
        containers:
          - name: ray-head
            image: sasim:0.1.0
            resources:
              limits: {cpu: "2", memory: 8Gi}
            volumeMounts:
              - {name: runs, mountPath: /runs}
        volumes:
          - name: runs
            persistentVolumeClaim: {claimName: sasim-runs}
  workerGroupSpecs:
    - groupName: evaluators
      replicas: 0
      minReplicas: 0
      maxReplicas: 100
      rayStartParams: {}
      template:
        spec:
          securityContext: {runAsNonRoot: true, runAsUser: 1000}
          containers:
            - name: ray-worker
              image: sasim:0.1.0
              resources:
                limits: {cpu: "4", memory: 8Gi}
