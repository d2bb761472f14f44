# Merge this into Argo CD's own ConfigMap. Without it, Argo CD does not wait for Crosstie's resources.
apiVersion: v1
kind: ConfigMap
metadata:
  name: argocd-cm
  namespace: argocd
data:
  resource.customizations: |
    crosstie.dev/*:
      health.lua: |
        if obj.status ~= nil and obj.status.observedGeneration == obj.metadata.generation then
          local health = {Ready = "Healthy", Reconciling = "Progressing", Stalled = "Degraded"}
          for _, condition in ipairs(obj.status.conditions or {}) do
            if condition.status == "True" and health[condition.type] then
              return {status = health[condition.type], message = condition.message}
            end
          end
        end
        return {status = "Progressing", message = "waiting for the operator"}
