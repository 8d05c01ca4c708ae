"""Checks the chart, the Dockerfile and the Compose file, with no cluster and no Docker engine."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import jsonschema
import kubernetes_validate
import promql_parser
import yaml
from kubernetes_validate.utils import SchemaNotFoundError, latest_version

from tools.helm import CHART, PRODUCTION, ROOT, HelmError, Manifest, helm, pod_templates, render

OLDEST_KUBERNETES = "1.27"
VALUES = {"default": (), "production": PRODUCTION}
CUSTOM_RESOURCES = yaml.safe_load((Path(__file__).parent / "custom_resources.yaml").read_text())


def faults(manifest: Manifest, version: str) -> Iterator[str]:
    """A kind with no schema is a fault, and so is a field that its schema lacks."""
    name = f"{manifest['kind']} {manifest['metadata']['name']}"
    try:
        if schema := CUSTOM_RESOURCES.get(f"{manifest['apiVersion']}/{manifest['kind']}"):
            jsonschema.validate(manifest["spec"], schema)
            for pod in pod_templates(manifest):
                as_pod = {"apiVersion": "v1", "kind": "Pod", **pod}
                kubernetes_validate.validate(as_pod, version, strict=True)
        else:
            kubernetes_validate.validate(manifest, version, strict=True)
    except jsonschema.ValidationError as error:
        yield f"{name}, at {'.'.join(map(str, error.path))}: {error.message}"
    except SchemaNotFoundError as error:
        yield f"{name}: {error.message}"
    for group in manifest["spec"]["groups"] if manifest["kind"] == "PrometheusRule" else ():
        for rule in group["rules"]:
            try:
                promql_parser.parse(rule["expr"])
            except ValueError as error:
                yield f"{name}, in {rule['alert']}: {error}"


def checks() -> Iterator[tuple[str, list[str]]]:
    for name, options in VALUES.items():
        try:
            helm("lint", "--strict", str(CHART), *options)
        except HelmError as error:
            yield f"helm lint --strict, {name} values", [str(error)]
            continue
        yield f"helm lint --strict, {name} values", []
        for version in (OLDEST_KUBERNETES, latest_version()):
            manifests = render(*options, "--kube-version", version)
            found = [fault for manifest in manifests for fault in faults(manifest, version)]
            yield f"{len(manifests)} manifests of {name} values on Kubernetes {version}", found
    yield "hadolint", _complaints("hadolint", "Dockerfile")
    compose = ("--builtin-schema", "vendor.compose-spec", "compose.yaml")
    yield "the Compose specification", _complaints("check-jsonschema", *compose)


def _complaints(program: str, *arguments: str) -> list[str]:
    path = shutil.which(program, path=Path(sys.executable).parent) or program
    done = subprocess.run([path, *arguments], cwd=ROOT, capture_output=True, text=True)
    return [done.stdout + done.stderr] if done.returncode else []


def main() -> int:
    failed = False
    for name, found in checks():
        print("FAILED" if found else "ok    ", name, flush=True)
        for fault in found:
            print("      ", fault)
        failed |= bool(found)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
