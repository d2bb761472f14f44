"""What the chart renders, and the plain manifests that must equal it."""

import os
from pathlib import Path

import pytest
import yaml

from kubectl import HELM, REPOSITORY, Object, Refused, run


def objects(text: str) -> dict[tuple[str, str], Object]:
    documents = filter(None, yaml.load_all(text, yaml.CSafeLoader))
    return {(each["kind"], each["metadata"]["name"]): each for each in documents}


def render(*settings: str) -> str:
    return run(*HELM, "template", "crosstie", "charts/crosstie", *(f"--set={s}" for s in settings))


def test_the_chart_renders_the_same_every_time_and_holds_no_secret() -> None:
    first, second = render(), render()
    assert first == second
    assert "Secret" not in {kind for kind, _ in objects(first)}


@pytest.mark.parametrize(
    ("setting", "cause"), [("replcas=1", "replcas"), ("replicas=a", "integer")]
)
def test_a_slip_in_the_values_is_refused(setting: str, cause: str) -> None:
    with pytest.raises(Refused, match=cause):
        render(setting)


def test_every_value_reaches_a_manifest_that_the_api_server_admits() -> None:
    text = render(
        "crds.install=false,networkPolicy.enabled=true,replicas=3,priorityClassName=high",
        "imagePullSecrets[0].name=pull,nodeSelector.disk=fast,tolerations[0].operator=Exists",
        "podAnnotations.note=a,logLevel=trace,resources.limits.memory=99Mi",
    )
    run("kubectl", "apply", "--dry-run=server", "-f-", stdin=text)
    rendered = objects(text)
    assert "CustomResourceDefinition" not in {kind for kind, _ in rendered}
    assert ("NetworkPolicy", "crosstie-operator") in rendered
    spec = rendered["Deployment", "crosstie-operator"]["spec"]
    assert (spec["replicas"], spec["template"]["metadata"]["annotations"]["note"]) == (3, "a")
    fields = {"priorityClassName", "imagePullSecrets", "nodeSelector", "tolerations"}
    assert fields <= spec["template"]["spec"].keys()
    container = spec["template"]["spec"]["containers"][0]
    assert container["resources"]["limits"]["memory"] == "99Mi"
    assert "trace" in str(container["env"])


def test_the_plain_manifests_are_the_charts() -> None:
    chart, plain = objects(render()), objects(run("kubectl", "kustomize", "kustomize"))
    del plain["Namespace", "crosstie-system"]
    for (kind, _), each in [*chart.items(), *plain.items()]:
        if kind == "CustomResourceDefinition":
            # Each tool has its own way of being told to keep them.
            del each["metadata"]["annotations"]
    assert plain == chart, "run kustomize/generate"


def test_an_overlays_image_is_also_the_workers(tmp_path: Path) -> None:
    images = [{"name": "crosstie", "newName": "example.com/crosstie", "newTag": "7"}]
    overlay = {"resources": [os.path.relpath(REPOSITORY / "kustomize", tmp_path)], "images": images}
    (tmp_path / "kustomization.yaml").write_text(yaml.dump(overlay))
    built = objects(run("kubectl", "kustomize", tmp_path))
    pod = built["Deployment", "crosstie-operator"]["spec"]["template"]
    workers = pod["metadata"]["annotations"]["crosstie.dev/worker-image"]
    assert workers == pod["spec"]["containers"][0]["image"] == "example.com/crosstie:7"
