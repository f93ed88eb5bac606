"""Real PostgreSQL and S3 servers on loopback, for the tests and the benchmark of sources and destinations."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import psycopg
import s3fs

from benchmarks.routing_engines import free_port

PASSWORD = "only/for@these:tests"
S3_KEY = "key-of-these-tests"
S3_SECRET = "secret-of-these-tests"
BUCKET = "planning"
_START_SECONDS = 180
_WEED_PORTS = [f"{part}.port{kind}" for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")]


def postgres_programs():
    """The folder with initdb, which Debian keeps off the PATH. None if there is none."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return found and Path(found).resolve().parent


@contextmanager
def postgres():
    """Gives its port. The user `planner` logs in with PASSWORD."""
    programs = postgres_programs()
    port = free_port()
    # PostgreSQL refuses to run as root.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)
        options = {"user": user, "cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        initdb = [programs / "initdb", "-D", "data", "-U", "planner", "--pwfile", "password", "-A", "scram-sha-256"]
        subprocess.run([*initdb, "-E", "UTF8", "--locale", "C", "--no-sync"], check=True, **options)
        command = [programs / "postgres", "-D", "data", "-h", "127.0.0.1", "-p", str(port), "-k", "", "-F"]
        with subprocess.Popen(command, **options) as process:
            try:
                _await(process, lambda: connect(port).close())
                yield port
            finally:
                process.send_signal(signal.SIGQUIT)  # waits for no client


def postgres_url(port, database="postgres"):
    return f"postgresql://planner:{quote(PASSWORD, safe='')}@127.0.0.1:{port}/{database}"


def connect(port, database="postgres"):
    return psycopg.connect(
        host="127.0.0.1", port=port, user="planner", password=PASSWORD, dbname=database, autocommit=True
    )


@contextmanager
def s3():
    """SeaweedFS. Gives its port."""
    ports = set()
    while len(ports) < len(_WEED_PORTS):
        ports.add(free_port())
    ports = dict(zip(_WEED_PORTS, ports, strict=True))
    login = {"accessKey": S3_KEY, "secretKey": S3_SECRET}
    identity = {"name": "planner", "credentials": [login], "actions": ["Admin", "Read", "Write", "List"]}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s3.json").write_text(json.dumps({"identities": [identity]}))
        command = ["weed", "server", "-s3", "-dir=.", "-ip=127.0.0.1", "-s3.config=s3.json", "-s3.port.iceberg=0"]
        command += ["-master.telemetry=false", "-master.volumeSizeLimitMB=200", "-volume.max=200"]
        command += [f"-{part}.localSocket={folder}/{part}.sock" for part in ("filer", "s3")]
        command += [f"-{name}={port}" for name, port in ports.items()]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            try:
                files = s3_files(ports["s3.port"])
                _await(process, lambda: files.makedirs(BUCKET, exist_ok=True) or files.pipe(f"{BUCKET}/ready", b"yes"))
                yield ports["s3.port"]
            finally:
                process.kill()


def s3_environment(port):
    """What points sirp at that server, and at nothing else."""
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": S3_KEY,
        "AWS_SECRET_ACCESS_KEY": S3_SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }


def s3_files(port):
    return s3fs.S3FileSystem(
        endpoint_url=f"http://127.0.0.1:{port}",
        key=S3_KEY,
        secret=S3_SECRET,
        use_listings_cache=False,
        skip_instance_cache=True,
        client_kwargs={"region_name": "us-east-1"},
        config_kwargs={"proxies": {}, "retries": {"max_attempts": 0}},
    )


def _await(process, attempt):
    deadline = time.monotonic() + _START_SECONDS
    while True:
        try:
            return attempt()
        except Exception:
            if process.poll() is not None or time.monotonic() > deadline:
                raise
            time.sleep(0.2)
