import copy
import json
import re

import prometheus_client
import pytest
import yaml

from tests.local_cluster import LocalCluster
from tools.check_chart import OLDEST_KUBERNETES, faults
from tools.helm import CHART, PRODUCTION, ROOT, HelmError, pod_templates, render
from volsmith.v1.versions_pb2 import SurfaceVersion
from volsmith_services.runtime import metrics
from volsmith_services.runtime.settings import Settings, variable

SERVICES = ("calibration", "forwards", "pricing", "surface")


@pytest.fixture(scope="module")
def trial():
    return render()


@pytest.fixture(scope="module")
def production():
    return render(*PRODUCTION)


def one(manifests, kind, component=""):
    (found,) = (
        manifest
        for manifest in manifests
        if manifest["kind"] == kind and manifest["metadata"]["name"].endswith(component)
    )
    return found


def environment(deployment):
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    return {each["name"]: each["value"] for each in container["env"] if "value" in each}


def test_every_container_is_unprivileged_read_only_and_bounded(trial, production):
    pods = [pod["spec"] for pod in pod_templates(trial + production)]
    assert len(pods) == 15
    for pod in pods:
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["enableServiceLinks"] is False
        for container in pod["containers"] + pod.get("initContainers", []):
            assert container["securityContext"] == {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            }
            assert container["resources"]["requests"].keys() == {"cpu", "memory"}
            assert "memory" in container["resources"]["limits"]


def test_a_trial_needs_no_operator_and_production_holds_no_secret(trial, production):
    assert {each["apiVersion"] for each in trial} == {"v1", "apps/v1", "networking.k8s.io/v1"}
    assert not {"Secret", "StatefulSet"} & {each["kind"] for each in production}


@pytest.mark.parametrize("name", SERVICES)
def test_production_scales_each_service_and_lets_it_drain(production, name):
    deployment = one(production, "Deployment", name)
    scaler = one(production, "HorizontalPodAutoscaler", name)["spec"]
    assert scaler["scaleTargetRef"]["name"] == deployment["metadata"]["name"]
    assert "replicas" not in deployment["spec"]
    budget = one(production, "PodDisruptionBudget", name)["spec"]
    assert budget["selector"] == deployment["spec"]["selector"]
    assert one(production, "Service", name)["spec"]["clusterIP"] == "None"
    settings = environment(deployment)
    drain = sum(float(settings[variable(n)]) for n in ("drain_delay_seconds", "drain_seconds"))
    assert deployment["spec"]["template"]["spec"]["terminationGracePeriodSeconds"] > drain


def test_a_service_overrides_the_defaults_even_with_false_or_zero(tmp_path):
    settings = {"keep_days": 0, "max_batch_rows": 2_000_000}
    pricing = {"autoscaling": {"enabled": False}, "replicas": 0, "settings": settings}
    (values := tmp_path / "values.json").write_text(json.dumps({"services": {"pricing": pricing}}))
    manifests = render(*PRODUCTION, "--values", str(values))
    deployment = one(manifests, "Deployment", "pricing")
    assert deployment["spec"]["replicas"] == 0
    assert environment(deployment)["VOLSMITH_KEEP_DAYS"] == "0"
    assert environment(deployment)["VOLSMITH_MAX_BATCH_ROWS"] == "2000000"
    assert environment(one(manifests, "Deployment", "surface"))["VOLSMITH_KEEP_DAYS"] == "7"


def test_the_options_that_neither_values_file_uses_render_valid_manifests():
    options = (
        "database.trial.storage=,image.pullSecrets={pull},serviceAccountName=cloud,ray.enabled=true",
        "tls.existingSecret=tls,universe.enabled=true,universe.quotesVolume.nfs.server=files",
        "universe.quotesVolume.nfs.path=/quotes,universe.args={--model,svi},networkPolicy.enabled=false",
        "services.surface.replicas=2,serviceDefaults.nodeSelector.pool=fast,monitoring.enabled=true",
        "serviceDefaults.env[0].name=TZ,serviceDefaults.env[0].value=UTC,monitoring.labels.team=vol",
        "serviceDefaults.podAnnotations.owner=desk,serviceDefaults.maxUnavailable=25%",
    )
    manifests = render("--set", ",".join(options), release="7" + "x" * 52)
    assert [fault for each in manifests for fault in faults(each, OLDEST_KUBERNETES)] == []
    assert all(re.fullmatch(r"[a-z][-a-z0-9]{,51}", each["metadata"]["name"]) for each in manifests)
    assert one(manifests, "ServiceMonitor")["metadata"]["labels"]["team"] == "vol"


@pytest.mark.parametrize(
    ("option", "named"),
    [
        ("services.pricer.replicas=2", "pricer"),
        ("serviceDefaults.settings.write_tokens=in-plain-sight", "write_tokens"),
        ("tls.mutual=true", "existingSecret"),
        ("universe.enabled=true", "quotesVolume"),
        ("ray.enabled=true,ray.workers.minReplicas=9", "minReplicas"),
    ],
)
def test_bad_values_are_refused_by_name(option, named):
    with pytest.raises(HelmError, match=named):
        render("--set", option)


def test_every_server_setting_is_the_charts_or_open_to_its_users(production):
    schema = json.loads((CHART / "values.schema.json").read_text())
    offered = set(map(variable, schema["definitions"]["settings"]["properties"]))
    fixed = {key for name in SERVICES for key in environment(one(production, "Deployment", name))}
    others = ("store", "read_tokens", "write_tokens", "token", "tls_ca", "allow_unauthenticated")
    fixed.remove("RAY_AUTH_MODE")
    assert offered | fixed | set(map(variable, others)) == set(map(variable, Settings.model_fields))


def test_network_policies_keep_strangers_from_the_store_and_from_ray(trial, production, tmp_path):
    stranger = {"metadata": {"labels": {"app": "other"}}}
    cluster = LocalCluster(trial, tmp_path)
    assert cluster.admits(stranger, cluster.pod("pricing"), 50051)
    assert not cluster.admits(stranger, cluster.pod("postgres"), 5432)
    assert not cluster.admits(cluster.pod("pricing"), cluster.pod("postgres"), 5432)

    cluster, ray = LocalCluster(production, tmp_path), one(production, "RayCluster")
    labelled = {"metadata": {"labels": {"ray.io/cluster": ray["metadata"]["name"]}}}
    head = ray["spec"]["headGroupSpec"]["template"] | labelled
    assert not cluster.admits(stranger, cluster.pod("pricing"), 50051)
    callers = [stranger, *map(cluster.pod, ("pricing", "calibration", "universe"))]
    assert [cluster.admits(each, head, 10001) for each in callers] == [False, False, True, True]
    assert cluster.admits(labelled, head, 6379)


def test_only_rays_nodes_and_clients_get_its_token(production):
    containers = [
        container
        for pod in pod_templates(production)
        for container in pod["spec"]["containers"] + pod["spec"].get("initContainers", [])
    ]
    autoscaler = one(production, "RayCluster")["spec"]["autoscalerOptions"]
    holders = {
        container.get("name", "autoscaler")
        for container in (*containers, autoscaler)
        if any(each["name"] == "RAY_AUTH_TOKEN" for each in container.get("env", ()))
    }
    assert holders == {"ray-head", "ray-worker", "autoscaler", "calibration", "fit"}


def test_alerts_use_only_metrics_that_the_servers_export(production):
    gauges = metrics.SurfaceGauges(lambda: [SurfaceVersion()])
    families = [*prometheus_client.REGISTRY.collect(), *gauges.collect()]
    suffixes = {"counter": "_total", "histogram": "_bucket"}
    exported = {family.name + suffixes.get(family.type, "") for family in families}
    used = set(re.findall(r"volsmith_\w+", json.dumps(one(production, "PrometheusRule"))))
    assert used
    assert used <= exported


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("CronJob", lambda spec: spec.update(timezone="UTC")),
        ("RayCluster", lambda spec: spec["workerGroupSpecs"][0].update(maxWorkers=3)),
        ("RayCluster", lambda spec: spec["headGroupSpec"]["template"]["spec"].update(volume=[])),
        ("PrometheusRule", lambda spec: spec["groups"][0]["rules"][0].update(expr="rate(up)")),
    ],
)
def test_the_check_finds_a_slip_in_a_manifest(production, kind, spoil):
    manifest = copy.deepcopy(one(production, kind))
    assert not list(faults(manifest, OLDEST_KUBERNETES))
    spoil(manifest["spec"])
    assert list(faults(manifest, OLDEST_KUBERNETES))


def test_the_chart_and_compose_name_the_versions_that_the_image_holds(production):
    version = re.search(r'^version = "(.+)"', (ROOT / "pyproject.toml").read_text(), re.M)[1]
    compose = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]
    images = {pod["spec"]["containers"][0]["image"] for pod in pod_templates(production)}
    assert images == {compose[name]["image"] for name in SERVICES} == {f"volsmith:{version}"}
    pins = (ROOT / "requirements" / "pins.txt").read_text().split()
    assert f"ray=={one(production, 'RayCluster')['spec']['rayVersion']}" in pins


@pytest.mark.parametrize("name", SERVICES)
def test_compose_gives_each_service_the_neighbours_that_the_chart_does(trial, name):
    service = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"][name]
    ours, charts = service["environment"], environment(one(trial, "Deployment", name))
    assert ours.keys() - {"PGPASSWORD"} <= set(map(variable, Settings.model_fields))
    for key in ("VOLSMITH_FORWARDS_ADDRESS", "VOLSMITH_SURFACE_ADDRESS"):
        assert ours.get(key, "") == charts.get(key, "").removeprefix("volsmith-")
    assert all(port.startswith("127.0.0.1:") for port in service["ports"])
