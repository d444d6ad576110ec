# One run on a cluster of its own. A retry resumes the run from the volume.
# With method.order=arrival, every worker gets its next call as soon as it is free.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: sasim-inventory
spec:
  entrypoint: >-
    sh -c 'if [ -e /runs/inventory/config.yaml ]; then exec sasim resume /runs/inventory;
    else exec sasim run simulator=inventory budget=20000 method.order=arrival run_dir=/runs/inventory;
    fi'
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  rayClusterSpec:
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
