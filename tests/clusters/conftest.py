"""Real servers on the hosts. `make test-clusters` gives them namespaces that end with the tests."""

import contextlib
import json
import os
import signal
import subprocess

import pytest

from tests.clusters import hosts
from tests.clusters.hosts import ADDRESSES, NODES, do, on, wait_for_port
from tests.s3 import BUCKET, environment_for
from tests.support import wait_until, write


@pytest.fixture(scope="session", autouse=True)
def network(tmp_path_factory):
    if not os.environ.get("SWEEP_OWN_NAMESPACES"):
        pytest.exit("these tests change the network; run them with `make test-clusters`", 2)
    hosts.build(tmp_path_factory.mktemp("network"))


@pytest.fixture
def start(tmp_path):
    """Start a shell's line on a host. Its output goes to a log, and it ends with the test."""
    started = []

    def start(line, host="head", env=None):
        log = tmp_path / f"{len(started)}-{host}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                [*on(host), "bash", "-ec", line],
                cwd=tmp_path,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                start_new_session=True,
            )
        process.said = log.read_text
        started.append(process)
        return process

    yield start
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        print(process.args[-1], process.said()[-2500:], sep="\n")  # shown if the test failed


@pytest.fixture
def ssh(tmp_path, start):
    """The environment of a user who can log in to each host with a key."""
    keys = tmp_path / ".ssh"
    keys.mkdir()
    for name in ("host", "id_ed25519"):
        subprocess.run(["ssh-keygen", "-qt", "ed25519", "-N", "", "-f", keys / name], check=True)
    write(keys / "known_hosts", f"head,{','.join(NODES)} {(keys / 'host.pub').read_text()}")
    settings = f"HostKey {keys}/host\nAuthorizedKeysFile {keys}/id_ed25519.pub\nStrictModes no\n"
    settings += "PasswordAuthentication no\nPidFile none\n"
    # Results are the same bit for bit only if every host chooses the same kernels of the BLAS.
    if blas := [f"{key}={text}" for key, text in os.environ.items() if key.startswith("OPENBLAS_")]:
        settings += f"SetEnv {' '.join(blas)}\n"
    for host in ("head", *NODES):
        start(f"exec $(command -v sshd) -De -f {write(keys / 'sshd', settings)}", host)
        wait_for_port(host, 22)
    return os.environ | {"HOME": str(tmp_path)}


@pytest.fixture
def slurm(tmp_path, start, monkeypatch):
    """A controller on the head, and two nodes of two cores each."""
    folder = tmp_path / "slurm"
    settings = {
        "ClusterName": "sweep",
        "SlurmctldHost": "head",
        "SlurmUser": "root",
        "AuthInfo": "socket=/run/munge.socket",
        "StateSaveLocation": folder / "state",
        "SlurmdSpoolDir": folder / "spool-%n",
        "SlurmctldPidFile": folder / "controller.pid",
        "SlurmdPidFile": folder / "%n.pid",
        "ProctrackType": "proctrack/linuxproc",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
        "SlurmdParameters": "config_overrides",
        "NodeName": f"{','.join(NODES)} CPUs=2 RealMemory=16000",
        "PartitionName": "all Nodes=ALL Default=YES",
    }
    lines = "".join(f"{name}={value}\n" for name, value in settings.items())
    monkeypatch.setenv("SLURM_CONF", str(write(folder / "slurm.conf", lines)))
    write(folder / "cgroup.conf", "CgroupPlugin=cgroup/v1\n")
    do(f"mungekey --create --keyfile {folder}/key")
    files = f"--key-file {folder}/key --pid-file {folder}/munge.pid --seed-file {folder}/seed"
    munge = start(f"exec munged --foreground --force --socket /run/munge.socket {files}")
    wait_until(lambda: "work thread" in munge.said())
    start("exec slurmctld -D")
    wait_for_port("head", 6817)
    for node in NODES:
        start(f"mkdir {folder}/spool-{node}; exec slurmd -D -N {node}", node)
    assert start("srun --nodes 2 true").wait(60) == 0
    yield
    do("scancel --partition all")
    wait_until(lambda: not subprocess.check_output(["squeue", "--noheader"]))


class ObjectStore:
    """SeaweedFS on the host `store`."""

    def __init__(self, folder, start):
        keys = {"accessKey": "dummy", "secretKey": "dummy"}
        user = {"name": "desk", "credentials": [keys], "actions": ["Admin"]}
        write(folder / "objects" / "users.json", json.dumps({"identities": [user]}))
        self._start = start
        self.environment = environment_for(f"http://{ADDRESSES['store']}:8333")

    def start(self):
        words = f"-dir objects -ip {ADDRESSES['store']} -s3 -s3.config objects/users.json"
        words += " -master.telemetry=false -master.volumeSizeLimitMB 64 -volume.max 64"
        self.process = self._start(f"exec weed server {words}", "store")
        wait_for_port("store", 8333)


@pytest.fixture
def s3(tmp_path, start):
    store = ObjectStore(tmp_path, start)
    store.start()
    make = f"python -c 'import s3fs; s3fs.S3FileSystem().mkdir(\"{BUCKET}\")'"
    assert start(make, env=store.environment).wait(120) == 0
    return store
