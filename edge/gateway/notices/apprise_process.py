"""Run as a program: sends the notice on standard input through Apprise, and prints the outcome."""

import json
import logging
import sys


def main() -> int:
    import apprise

    job, sender = json.load(sys.stdin), apprise.Apprise()
    if not sender.add(job["url"]):
        print("`url` is not an address that it knows, or lacks a part")
        return 1
    # Its warnings are the only account that it gives of a failure.
    logging.basicConfig(stream=sys.stdout, level=logging.WARNING, format="%(message)s")
    if job["notice"]:
        return 0 if sender.notify(**job["notice"]) else 1
    print(", ".join(str(service.service_name) for service in sender))
    return 0


if __name__ == "__main__":
    sys.exit(main())
