"""The compose file, the manifest and the unit agree with the image and the command."""

import asyncio
import os
import re
import shlex
import subprocess
from pathlib import Path

import yaml

from gateway import __version__
from gateway.mqtt.embedded import free_port
from tests.deployment.plant import CHECKOUT, DEPLOY, POOL, pool_bus, replaced
from tests.support.broker import is_listening
from tests.support.command import GATEWAY, cli, write_config
from tests.support.waiting import until

SERVICES = yaml.safe_load((CHECKOUT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (CHECKOUT / "Dockerfile").read_text()


def test_compose_publishes_on_loopback_and_mounts_files_that_exist():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    sources = [volume.split(":")[0] for service in SERVICES.values() for volume in service.get("volumes", [])]
    files = [CHECKOUT / source for source in sources if source.startswith(".")]
    assert files and all(file.exists() for file in files)


async def test_the_compose_site_reads_the_compose_simulator(rig):
    port = free_port()
    command = replaced(shlex.join(SERVICES["simulator"]["command"]), {"0.0.0.0:5020": f"127.0.0.1:{port}"})
    simulator = subprocess.Popen([GATEWAY, *shlex.split(command)], stdout=subprocess.DEVNULL)
    rig.stack.push_async_callback(asyncio.to_thread, simulator.wait)
    rig.stack.callback(simulator.terminate)
    await until(lambda: is_listening(port))
    on_loopback = {
        "mqtt://mosquitto:1883": rig.broker.url,
        "simulator:5020": f"127.0.0.1:{port}",
        "0.0.0.0:8080": "127.0.0.1:0",
    }
    site = replaced((DEPLOY / "compose/site.yaml").read_text(), on_loopback)
    defaults = {
        name: re.fullmatch(r"\$\{\w+:-(.+)}", value)[1]
        for name, value in SERVICES["gateway"]["environment"].items()
    }
    rig.launch(site, env=os.environ | defaults)
    for device in yaml.safe_load(site)["devices"]:
        await rig.mqtt.first(
            f"modbus/{device}/telemetry", lambda poll: poll["values"] and not poll["quality"]
        )


async def test_the_manifest_holds_a_valid_site_and_fits_the_image(tmp_path):
    parts = {part["kind"]: part for part in yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())}
    pod = parts["StatefulSet"]["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    ((name, site),) = parts["ConfigMap"]["data"].items()
    assert f'CMD ["run", "{mounts["config"]}/{name}"]' in DOCKERFILE
    assert f"GATEWAY_DATA_DIR={mounts['data']} " in DOCKERFILE
    assert f"USER {pod['securityContext']['runAsUser']}:" in DOCKERFILE
    assert container["image"].endswith(f":{__version__}")

    for key in re.findall(r"--from-file=([\w-]+)", (CHECKOUT / "docs/deployment.md").read_text()):
        (tmp_path / key).write_text("a-secret-that-is-long-enough")
    done = await cli("check", write_config(tmp_path / name, replaced(site, {mounts["secrets"]: tmp_path})))
    assert done.returncode == 0, done.stderr


async def test_the_units_commands_start_check_and_reload(rig):
    places = {
        "/opt/modbus-gateway/bin": Path(GATEWAY).parent,
        "/etc/modbus-gateway": rig.folder,
        "/var/lib/modbus-gateway": rig.folder / "state",
        "/run/modbus-gateway": ".",  # a socket's path must be short
    }
    unit = replaced((DEPLOY / "modbus-gateway.service").read_text(), places)
    environment = os.environ | dict(re.findall(r"^Environment=(\w+)=(.*)", unit, re.MULTILINE))
    options = {"env": environment, "cwd": rig.folder}
    assert (await cli("health", **options)).returncode == 1

    _, bus = await pool_bus(rig)
    service = rig.launch(rig.config(bus, POOL), **options)
    assert f"\nExecStart={' '.join(map(str, service.process.args))}\n" in unit
    await rig.mqtt.sees("modbus/gateway/availability", "online")
    assert (rig.folder / "state/state.db").exists()

    async def systemctl_reload():
        script = " && ".join(re.findall(r"^ExecReload=(.*)", unit, re.MULTILINE))
        script = replaced(script, {"/bin/kill": "kill", "$MAINPID": service.process.pid})
        return (await asyncio.to_thread(subprocess.run, script, shell=True, **options)).returncode

    rig.save("devices: {pool: {profil: fcl1210}}")
    assert await systemctl_reload() == 2
    rig.save(rig.config(bus, {"spa": POOL["pool"]}))
    assert await systemctl_reload() == 0
    await rig.mqtt.sees("modbus/spa/availability", "online")

    await rig.broker.stop()
    await service.logs("lost the broker")
    assert (await cli("health", **options)).stdout == "ok\n"
    assert await service.stop() == 0
    assert (await cli("health", **options)).returncode == 1
