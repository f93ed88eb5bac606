"""`prefect.yaml`: the deployments of `sirp serve`, for a work pool on a server that is already there."""

from pathlib import Path
from typing import Any

import yaml

from flows.flow_runs import TAG
from flows.serving.deployments import Deployment, deployments
from flows.serving.schedules import prefect_cron
from schemas.errors import InputError
from schemas.files import write_file
from warehouse.workspace import Workspace

_HEAD = """\
# sirp's deployments, with the schedules of sirp.toml. Deploy them from this folder: prefect deploy --all
# The pool's workers need sirp installed, and the workspace on a local disk at the path below.
"""


def write_prefect_yaml(space: Workspace, pool: str) -> Path:
    path = space.root / "prefect.yaml"
    if path.exists():
        raise InputError(f"{path} already exists. Edit it, or delete it to have it written anew.")
    project = {
        "name": "sirp",
        # The code is installed, so none is pulled. Prefect imports from the current folder first, where a user's
        # warehouse.py would be taken for sirp's.
        "pull": [{"prefect.deployments.steps.set_working_directory": {"directory": space.root.anchor}}],
        "deployments": [_entry(each, space, pool) for each in deployments(space)],
    }
    write_file(path, (_HEAD + yaml.safe_dump(project, sort_keys=False, allow_unicode=True)).encode())
    return path


def _entry(deployment: Deployment, space: Workspace, pool: str) -> dict[str, Any]:
    function, zone = deployment.flow.fn, space.settings.schedule.timezone
    return {
        "name": deployment.full_name(space.settings),
        "description": deployment.about,
        "entrypoint": f"{function.__module__}.{function.__name__}",
        "parameters": {"workspace": str(space.root), **deployment.parameters},
        "enforce_parameter_schema": False,
        "schedules": [{"cron": prefect_cron(deployment.cron), "timezone": zone}] if deployment.cron else [],
        "tags": [TAG],
        "work_pool": {"name": pool},
    }
