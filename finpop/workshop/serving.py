"""Starting the answering app beside the dashboard, and finding the address that goes into the experts' links."""

import os
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address, ip_network
from pathlib import Path

from finpop.workshop.store import Store, usual_path
from finpop_core.base.errors import InputError

EVERY_NETWORK = "0.0.0.0"
# By the first range that holds it, an address is ranked as a hotspot's (0) or a virtual adapter's (2). Others get 1.
_RANKS = {
    "172.20.10.0/28": 0,  # iPhone
    "192.168.43.0/24": 0,  # Android
    "192.168.137.0/24": 0,  # Windows
    "172.16.0.0/12": 2,  # Docker, WSL, Hyper-V
    "192.168.56.0/24": 2,  # VirtualBox
    "192.168.122.0/24": 2,  # libvirt
    "10.211.55.0/24": 2,  # Parallels
}


@dataclass(frozen=True)
class Service:
    """A running answering app. Its port is fixed, so that links outlive a restart."""

    store: Store
    address: str
    port: int

    def hosts(self) -> list[str]:
        """The addresses at which a device may reach it, the likeliest first."""
        return (network_addresses() or ["127.0.0.1"]) if self.address == EVERY_NETWORK else [self.address]

    def link(self, host: str, token: str) -> str:
        return f"http://{host}:{self.port}/{token}/"


_running: list[Service] = []


def running() -> Service | None:
    """The answering app that this process has started, if any."""
    return _running[0] if _running else None


def _own_addresses() -> list[str]:
    """Asked of the operating system. Nothing is sent, not even to a name server."""
    found = []
    if sys.platform == "win32":
        # Windows answers for its own name from its list of adapters.
        with suppress(OSError):
            found = socket.gethostbyname_ex(socket.gethostname())[2]
    else:
        import fcntl

        siocgifaddr = 0x8915 if sys.platform == "linux" else 0xC0206921
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as unconnected:
            for _, name in socket.if_nameindex():
                with suppress(OSError):
                    answer = fcntl.ioctl(unconnected, siocgifaddr, struct.pack("256s", name.encode()[:15]))
                    found.append(socket.inet_ntoa(answer[20:24]))
    return found


def network_addresses() -> list[str]:
    """This computer's addresses on a network, the likeliest first; none if it is on none."""
    found = [address for address in _own_addresses() if not address.startswith(("127.", "169.254."))]
    return sorted(dict.fromkeys(found), key=_rank)


def _rank(address: str) -> int:
    return next((rank for span, rank in _RANKS.items() if ip_address(address) in ip_network(span)), 1)


def _spawn(service: Service) -> "subprocess.Popen[str]":
    command = [sys.executable, "-m", "finpop.workshop.server", service.store.path, service.address, service.port]
    process = subprocess.Popen(
        [str(part) for part in command],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        # From here the working folder cannot shadow the package. Its matrices are too small to gain from threads.
        cwd=Path(__file__).resolve().parents[2],
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
    )
    assert process.stdout is not None
    if (word := process.stdout.readline().strip()) != "ready":
        process.communicate()
        raise InputError(
            f"The answering app cannot start on {service.address}, port {service.port}: {word or 'it stopped'}.",
            "Stop any other finpop, or give another --workshop-port or --workshop-address.",
        )
    return process


def _keep_alive(service: Service, process: "subprocess.Popen[str]") -> None:
    while True:
        process.wait()
        time.sleep(1)
        with suppress(InputError):
            process = _spawn(service)


def start(address: str, port: int) -> Service:
    """Run the answering app for as long as this process lives, and start it again if it dies."""
    service = Service(Store(usual_path()), address, port)
    threading.Thread(target=_keep_alive, args=(service, _spawn(service)), daemon=True).start()
    _running.append(service)
    return service
