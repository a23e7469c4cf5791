"""``knockon``, in a process that cannot call out. Each attempt is refused, and written to the file CALLS names."""

import os
import sys
from pathlib import Path

import requests

from model_runs.cli.main import main


def refuse(what):
    with Path(os.environ["CALLS"]).open("a") as calls:
        print(what, file=calls)
    raise ConnectionRefusedError(what)


def audit(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.getaddrinfo", "socket.gethostbyname"):
        refuse(f"{event} {arguments}")


if __name__ == "__main__":
    requests.Session.request = lambda self, method, url, **options: refuse(f"{method} {url}")
    sys.addaudithook(audit)
    main()
