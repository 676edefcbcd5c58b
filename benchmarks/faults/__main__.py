"""Injects faults under racing clients, and counts the acknowledged steps lost or doubled."""

import argparse
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from benchmarks.faults.campaign import Campaign
from tests.support.postgres import Postgres


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--postgres", action="store_true", help="start one, and use it")
    parser.add_argument("--disk", type=Path, help="a small file system, to be used and filled up")
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        postgres = stack.enter_context(Postgres(within=options.disk)) if options.postgres else None
        campaign = Campaign(folder, options.seed, postgres, options.disk)
        while (left := options.faults - campaign.faults.total()) > 0:
            campaign.run(campaign.draw(left))
            print(f"{campaign.faults.total()} faults: {dict(campaign.tally)}", flush=True)
    for fault, count in sorted(campaign.faults.items()):
        print(f"{count:4} {fault}")
    sys.exit(campaign.harmed)


if __name__ == "__main__":
    main()
