"""A Compose file for each box."""

from cellctl.deploy import containers
from cellctl.deploy.containers import Document, literal
from cellctl.deploy.services import CONFIG_DIR, Service, by_box

_ASK = "c.request('GET', '/healthz'); sys.exit(c.getresponse().status != 200)"
_CONTROLLER_CHECK = (
    f"import http.client, sys; c = http.client.HTTPConnection('127.0.0.1', {containers.METRICS_PORT}); {_ASK}"
)
# The HMI's certificate is for the box's name, which means nothing inside the container.
_HMI_CHECK = (
    "import http.client, ssl, sys; tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT); tls.check_hostname = False;"
    " tls.verify_mode = ssl.CERT_NONE;"
    f" c = http.client.HTTPSConnection('127.0.0.1', {containers.HMI_PORT}, context=tls); {_ASK}"
)


def compose_files(services: list[Service], project: str, image: str) -> dict[str, str]:
    containers.require_reachable(services)
    return {
        f"compose/{box}/compose.yaml": containers.yaml_text(
            {
                "name": project,
                "services": {service.label: _service(service, project, image) for service in its_services},
                "volumes": {service.label: {} for service in its_services},
            }
        )
        for box, its_services in by_box(services).items()
    }


def _service(service: Service, project: str, image: str) -> Document:
    outside = [path for path in containers.mounted_files(service) if not path.startswith(f"{CONFIG_DIR}/")]
    is_hmi = service.machine is None
    return {
        "image": image,
        # Compose refuses to scale a container that has a name of its own.
        "container_name": f"{project}-{service.label}",
        # The id by which a PLC knows its controller comes of the host name, and must outlast the container.
        "hostname": service.label,
        "command": containers.arguments(service),
        **({"env_file": [literal(service.secrets_file)]} if service.variables() else {}),
        "volumes": [
            {"type": "volume", "source": service.label, "target": containers.STATE_DIR},
            *(
                {"type": "bind", "source": literal(path), "target": literal(path), "read_only": True}
                for path in (CONFIG_DIR, *outside)
            ),
        ],
        "ports": [
            f"{containers.HMI_PORT}:{containers.HMI_PORT}"
            if is_hmi
            else f"{service.metrics}:{containers.METRICS_PORT}"
        ],
        "restart": "unless-stopped",
        "stop_grace_period": f"{containers.STOP_S}s",
        "user": f"{containers.USER_ID}:{containers.USER_ID}",
        "read_only": True,
        "tmpfs": ["/tmp"],
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
        "logging": {"driver": "local"},
        "healthcheck": {
            "test": ["CMD", "python", "-c", _HMI_CHECK if is_hmi else _CONTROLLER_CHECK],
            "interval": "30s",
            "timeout": "10s",
            "start_period": "120s",
        },
    }
