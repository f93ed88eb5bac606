"""Runs as Prefect's server keeps them."""

import datetime as dt
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from shutil import which

import pytest
from prefect import get_client
from prefect.client.schemas.actions import ArtifactCreate, LogCreate
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter, LogFilter
from prefect.logging.handlers import APILogHandler
from prefect.settings import PREFECT_API_SSL_CERT_FILE, PREFECT_API_URL, temporary_settings
from prefect.states import Completed

from flows.flow_runs import FLOWS, prune_flow_runs, tag_run
from flows.planning import planning_flow
from flows.server import health_check
from flows.serving.deployments import deployments
from schemas.errors import FlowError
from tests.workspaces import make_workspace, one, wait_for


@pytest.mark.slow
def test_a_run_is_tagged_reads_plainly_and_prunes_only_its_own_old_history(prefect, tmp_path, monkeypatch):
    space = make_workspace(tmp_path, warehouse={"keep_days": 30})
    with get_client(sync_client=True) as client:
        runs = {}
        for name, folder in {"old": tmp_path, "another's": tmp_path / "other", "recent": tmp_path}.items():
            if name == "recent":
                a_month_ago = dt.datetime.now(dt.UTC)
            runs[name] = client.create_flow_run(planning_flow, parameters={"workspace": str(folder)}).id
            client.set_flow_run_state(runs[name], Completed(), force=True)
            client.create_artifact(ArtifactCreate(type="markdown", data=name, flow_run_id=runs[name]))
            line = {"name": "sirp", "level": 20, "timestamp": dt.datetime.now(dt.UTC)}
            client.create_logs([LogCreate(message=name, flow_run_id=runs[name], **line)])
        ages = []

        def prune_as_in_a_month(space, before):
            ages.append((dt.datetime.now(dt.UTC) - before).days)
            return prune_flow_runs(space, a_month_ago)

        monkeypatch.setattr("flows.planning.publishing.prune_flow_runs", prune_as_in_a_month)

        planning_flow(str(tmp_path))
        assert ages == [30]
        ids = {"any_": list(runs.values())}
        left = client.read_flow_runs(flow_run_filter=FlowRunFilter(id=ids))
        assert {run.id for run in left} == {runs["another's"], runs["recent"]}
        artifacts = client.read_artifacts(artifact_filter=ArtifactFilter(flow_run_id=ids))
        assert {each.data for each in artifacts} == {"another's", "recent"}
        of_those = LogFilter(flow_run_id=ids)
        wait_for(lambda: {line.message for line in client.read_logs(of_those)} == {"another's", "recent"}, 30)

        run = client.read_flow_run(one(space, "SELECT prefect_run_id FROM runs"))
        assert run.tags == ["sirp"]
        APILogHandler().flush()
        said = "\n".join(line.message for line in client.read_logs(LogFilter(flow_run_id={"any_": [run.id]})))
        assert all(words in said for words in ("Planning 3 days from 2024-03-04", "Fill rate", "of 1 flow run"))
        assert "Finished in state" not in said
        own = FlowRunFilter(id={"any_": [run.id]})
        steps = {"Ingest", "Solve", "Publish", "Prune"}
        wait_for(lambda: steps <= {task.name for task in client.read_task_runs(flow_run_filter=own)}, 30)


def test_every_flow_that_is_served_is_tagged_from_the_command_line_too_and_pruned(tmp_path):
    served = [each.flow for each in deployments(make_workspace(tmp_path))]
    assert {flow.name for flow in served} == set(FLOWS)
    assert all(tag_run in flow.on_running_hooks for flow in served)


def silence():
    with health_check(5) as check:
        return check()


class Healthy(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.end_headers()


@pytest.mark.skipif(not which("openssl"), reason="making a certificate needs openssl")
def test_a_server_with_a_private_authority_is_trusted_once_that_is_named(tmp_path):
    certificate, key = tmp_path / "authority.pem", tmp_path / "key.pem"
    terms = "req -x509 -newkey rsa:2048 -nodes -subj /CN=sirp -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *terms.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with HTTPServer(("127.0.0.1", 0), Healthy) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with temporary_settings({PREFECT_API_URL: f"https://127.0.0.1:{server.server_port}/api"}):
            assert "set PREFECT_API_SSL_CERT_FILE" in silence()
            absent = {PREFECT_API_SSL_CERT_FILE: str(tmp_path / "absent.pem")}
            with (
                temporary_settings(absent),
                pytest.raises(FlowError, match=r"CERT_FILE cannot be used: .*No such file"),
            ):
                silence()
            with temporary_settings({PREFECT_API_SSL_CERT_FILE: str(certificate)}):
                assert silence() is None
        server.shutdown()
