"""Four hosts on one bridge. This process is on `head`, and each other is a network namespace."""

import socket
import subprocess
from pathlib import Path

from tests.support import wait_until

ADDRESSES = {"head": "10.77.0.1", "node1": "10.77.0.2", "node2": "10.77.0.3", "store": "10.77.0.4"}
NODES = ("node1", "node2")


def on(host):
    """The words that run a command there."""
    return [] if host == "head" else ["ip", "netns", "exec", host]


def do(line, host="head"):
    subprocess.run([*on(host), *line.split()], check=True)


def build(folder):
    names = folder / "hosts"
    names.write_text("127.0.0.1 localhost\n" + "".join(f"{a} {h}\n" for h, a in ADDRESSES.items()))
    do(f"mount --bind {names} /etc/hosts")
    do("mount -t tmpfs tmpfs /run")
    Path("/run/sshd").mkdir()
    socket.sethostname("head")
    do("ip link add eth0 type bridge")
    for host, address in ADDRESSES.items():
        if host != "head":
            do(f"ip netns add {host}")
            do(f"ip link add to-{host} type veth peer name eth0 netns {host}")
            do(f"ip link set to-{host} master eth0 up")
        do(f"ip address add {address}/24 dev eth0", host)
        do("ip link set eth0 up", host)
        do("ip link set lo up", host)


def wait_for_port(host, port):
    def answers():
        with socket.socket() as probe:
            return probe.connect_ex((host, port)) == 0

    wait_until(answers)
