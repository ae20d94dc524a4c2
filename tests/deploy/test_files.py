"""The deployment files, checked as far as they can be without a container engine."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from streamfit import __version__
from streamfit.cli.main import main
from support.needs import program

DEPLOY = Path(__file__).parents[2] / "deploy"
MANIFESTS = sorted((DEPLOY / "kubernetes").glob("*.yaml"))
each_manifest = pytest.mark.parametrize("path", MANIFESTS, ids=lambda path: path.name)


def resources(path):
    return {resource["kind"]: resource for resource in yaml.safe_load_all(path.read_text())}


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


@each_manifest
def test_manifests_pass_strict_schema_validation(path):
    version = kubernetes_validate.latest_version()
    for resource in yaml.safe_load_all(path.read_text()):
        kubernetes_validate.validate(resource, version, strict=True)
        with pytest.raises(kubernetes_validate.ValidationError):
            kubernetes_validate.validate(resource | {"misspelt": 1}, version, strict=True)


@each_manifest
def test_pods_are_confined_probed_and_given_time_to_stop(path):
    found = resources(path)
    template = (found.get("Deployment") or found["StatefulSet"])["spec"]["template"]
    pod = template["spec"]
    (container,) = pod["containers"]
    assert found["Service"]["spec"]["selector"] == template["metadata"]["labels"]
    assert container["image"] == f"streamfit:{__version__}"
    assert container["livenessProbe"]["httpGet"]["path"] == "/healthz"
    assert container["readinessProbe"]["httpGet"]["path"] == "/readyz"
    assert container["resources"]["limits"]["memory"]
    assert container["securityContext"]["readOnlyRootFilesystem"]
    assert pod["securityContext"]["runAsNonRoot"]
    assert pod["terminationGracePeriodSeconds"] >= 30


@each_manifest
def test_the_configuration_in_a_manifest_passes_check(path, tmp_path):
    config = tmp_path / "streamfit.toml"
    config.write_text(resources(path)["ConfigMap"]["data"][config.name])
    assert main(["check", str(config)]) == 0


def test_compose_passes_its_schema_and_mounts_files_that_exist_and_pass_check():
    path = DEPLOY / "compose.yaml"
    run(sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", path)
    services = yaml.safe_load(path.read_text())["services"].values()
    sources = [volume.split(":")[0] for entry in services for volume in entry.get("volumes", [])]
    assert all((DEPLOY / source).exists() for source in sources if source.startswith("./"))
    assert all(port.startswith("127.0.0.1:") for s in services for port in s.get("ports", []))
    assert main(["check", str(DEPLOY / "compose.toml")]) == 0


@each_manifest
def test_the_pod_monitor_finds_the_pods_and_their_port(path):
    found = resources(path)
    template = (found.get("Deployment") or found["StatefulSet"])["spec"]["template"]
    monitor = resources(DEPLOY / "prometheus" / "pod-monitor.yaml")["PodMonitor"]["spec"]
    (wanted,), (endpoint,) = monitor["selector"]["matchExpressions"], monitor["podMetricsEndpoints"]
    assert template["metadata"]["labels"][wanted["key"]] in wanted["values"]
    assert endpoint["port"] in [port["name"] for port in template["spec"]["containers"][0]["ports"]]


def test_prometheus_accepts_its_configuration():
    run(program("promtool"), "check", "config", DEPLOY / "prometheus" / "prometheus.yml")


def test_systemd_has_no_complaint_about_the_unit_and_finds_it_hardened():
    analyze, unit = program("systemd-analyze"), DEPLOY / "systemd" / "streamfit.service"
    assert unit.name not in run(analyze, "verify", unit).stderr  # an unknown key is only a warning
    run(analyze, "security", "--offline=true", "--threshold=20", unit)


def test_the_entry_point_hands_over_its_arguments_and_a_writable_copy_of_the_kernels(tmp_path):
    prefix, cache = tmp_path / "opt", tmp_path / "cache"
    for folder in ("bin", "kernels"):
        (prefix / folder).mkdir(parents=True)
    (prefix / "kernels" / "kernel.nbi").touch()
    (prefix / "bin" / "streamfit").symlink_to(Path(sys.executable).with_name("streamfit"))
    script = shutil.copy(DEPLOY / "entrypoint.sh", prefix)
    result = run("sh", script, "--version", env=os.environ | {"NUMBA_CACHE_DIR": str(cache)})
    assert (result.stdout, result.stderr) == (f"streamfit {__version__}\n", "")
    assert (cache / "kernel.nbi").exists()
