"""Runs a chart's containers as local processes, from their own commands and environments.

It stands in for the kubelet and for DNS, and changes only what it must: hosts become loopback,
ports become free ones, and mounts become folders.
"""

import base64
import os
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from tests.servers import PATIENCE, eventually, free_port
from tools.helm import pod_templates


def selects(selector, pod):
    labels = pod["metadata"]["labels"]
    terms = selector.get("matchExpressions", [])
    assert all(term["operator"] == "In" for term in terms)
    return selector.get("matchLabels", {}).items() <= labels.items() and all(
        labels.get(term["key"]) in term["values"] for term in terms
    )


class LocalCluster:
    """`secrets` are those that a user would have made: bytes by key, by name."""

    def __init__(self, manifests, folder, secrets=None):
        self._manifests, self._folder = manifests, folder
        self.secrets = dict(secrets or {})
        for secret in self.of_kind("Secret"):
            decoded = {key: base64.b64decode(value) for key, value in secret["data"].items()}
            self.secrets[secret["metadata"]["name"]] = decoded
        # The local port for a component's port.
        self.ports = defaultdict(free_port)
        self._processes = []

    def of_kind(self, kind):
        return [manifest for manifest in self._manifests if manifest["kind"] == kind]

    def pod(self, component):
        (found,) = (pod for pod in self._pods() if _component(pod) == component)
        return found

    def claim(self, name):
        (folder := self._folder / name).mkdir(exist_ok=True)
        return folder

    def start_deployments(self):
        pods = pod_templates(self.of_kind("Deployment"))
        started = [
            (pod, container, *self._start(pod, container, self._volumes(pod)))
            for pod in pods
            for container in pod["spec"]["containers"]
        ]
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            for pod, container, process, log in started:
                self._wait_for(pod, container[probe]["grpc"], process, log)

    def run(self, component):
        """Runs a job's containers in order, and gives what they printed."""
        pod, printed = self.pod(component), ""
        volumes = self._volumes(pod)
        for container in (*pod["spec"].get("initContainers", ()), *pod["spec"]["containers"]):
            process, log = self._start(pod, container, volumes)
            assert process.wait(PATIENCE) == 0, log.read_text()
            printed += log.read_text()
        return printed

    def admits(self, caller, callee, port):
        """Whether the network policies let a pod call another's port, on both sides."""
        names = {
            each["name"]
            for container in callee["spec"]["containers"]
            for each in container["ports"]
            if each["containerPort"] == port
        }
        sides = (("Ingress", callee, "from", caller), ("Egress", caller, "to", callee))
        for direction, own, key, other in sides:
            specs = [
                spec
                for spec in (policy["spec"] for policy in self.of_kind("NetworkPolicy"))
                if direction in spec["policyTypes"] and selects(spec["podSelector"], own)
            ]
            if specs and not any(
                any(each["port"] in {port, *names} for each in rule.get("ports", [{"port": port}]))
                and any(
                    peer.keys() == {"podSelector"} and selects(peer["podSelector"], other)
                    for peer in rule.get(key, [{"podSelector": {}}])
                )
                for spec in specs
                for rule in spec[direction.lower()]
            ):
                return False
        return True

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            process.wait()

    def _pods(self):
        return [pod for pod in pod_templates(self._manifests) if "metadata" in pod]

    def _wait_for(self, pod, probe, process, log):
        request = health_pb2.HealthCheckRequest(service=probe["service"])

        def passes():
            assert process.poll() is None, log.read_text()
            # As the kubelet does: a new connection, with no TLS and no token.
            address = f"127.0.0.1:{self.ports[_component(pod), probe['port']]}"
            with grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]) as channel:
                call = health_pb2_grpc.HealthStub(channel).Check.future(request, PATIENCE)
                return not call.exception() and call.result().status == call.result().SERVING

        eventually(passes, f"the {probe['service']} of {_component(pod)}")

    def _volumes(self, pod):
        folders = {}
        for volume in pod["spec"]["volumes"]:
            if claim := volume.get("persistentVolumeClaim"):
                folders[volume["name"]] = self.claim(claim["claimName"])
                continue
            folder = folders[volume["name"]] = Path(tempfile.mkdtemp(dir=self._folder))
            if "secret" in volume:
                for key, value in self.secrets[volume["secret"]["secretName"]].items():
                    (folder / key).write_bytes(value)
            for source in volume.get("projected", {}).get("sources", ()):
                for item in source["secret"]["items"]:
                    text = self.secrets[source["secret"]["name"]][item["key"]].decode()
                    (folder / item["path"]).write_text(self._resolved(pod, text))
        return folders

    def _start(self, pod, container, volumes):
        mounts = {each["mountPath"]: volumes[each["name"]] for each in container["volumeMounts"]}
        mounted = re.compile(rf"(?:^|(?<==))({'|'.join(mounts)})(?=/|$)")
        ports = {str(port["containerPort"]) for port in container.get("ports", ())}

        def local(text):
            if text in ports:
                return str(self.ports[_component(pod), int(text)])
            if text == "0.0.0.0":
                return "127.0.0.1"
            return mounted.sub(lambda match: str(mounts[match[1]]), self._resolved(pod, text))

        # What the image sets, less its host: the chart must not depend on that.
        environment = {
            "PATH": os.pathsep.join((str(Path(sys.executable).parent), os.defpath)),
            "HOME": local("/tmp"),
            "OPENBLAS_NUM_THREADS": "1",
        }
        for variable in container.get("env", ()):
            if source := variable.get("valueFrom", {}).get("secretKeyRef"):
                value = self.secrets[source["name"]][source["key"]].decode()
            else:
                value = variable["value"]
            environment[variable["name"]] = local(value)
        command = [local(word) for word in (*container["command"], *container.get("args", ()))]
        log = self._folder / f"{len(self._processes)}-{container['name']}.log"
        with log.open("w") as output:
            folder = local(container["workingDir"])
            self._processes.append(
                subprocess.Popen(command, env=environment, cwd=folder, stdout=output, stderr=output)
            )
        return self._processes[-1], log

    def _resolved(self, caller, text):
        """With each Service's address replaced. Any other host that is not loopback is a fault."""

        def address(match):
            host, port = match[1], int(match[2])
            if host == "127.0.0.1":
                return match[0]
            (spec,) = (s["spec"] for s in self.of_kind("Service") if s["metadata"]["name"] == host)
            assert port in (each["port"] for each in spec["ports"])
            (callee,) = (p for p in self._pods() if selects({"matchLabels": spec["selector"]}, p))
            assert self.admits(caller, callee, port), f"{_component(caller)} can't reach {host}"
            return f"127.0.0.1:{self.ports[_component(callee), port]}"

        return re.sub(r"([\w.-]+):(\d{4,5})(?=/|$)", address, text)


def _component(pod):
    return pod["metadata"]["labels"]["app.kubernetes.io/component"]
