"""The model-fit flag on arx-twin: false alarms, and the delay after a classifier goes wrong."""

import numpy as np

import twinmend
from tests.support.labels import FAULTS, first_alarms, label_stream


def main():
    model = twinmend.load_model("arx-twin")
    twins, steps = 2000, 10_000
    alarms = first_alarms(model, label_stream(model, twins, steps))
    print(f"false alarms: {np.isfinite(alarms).sum()} in {twins * steps:,} steps")
    for name, fault in FAULTS.items():
        delays = first_alarms(model, label_stream(model, 500, 5000, fault))
        median, late = np.percentile(delays, [50, 90], method="nearest")
        print(f"{name}: median {median:.0f} steps, 90% within {late:.0f}")


if __name__ == "__main__":
    main()
