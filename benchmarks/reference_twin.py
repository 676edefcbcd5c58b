"""On seeds that no fit has seen: accuracy on the authors' schedule, and return in closed loop."""

import numpy as np
from threadpoolctl import threadpool_limits

import twinmend
from tests.support.reference import closed_loop, forward_accuracy
from twinmend.testbed.pipelines import pipeline

TWINS = 2000


def main():
    threadpool_limits(1)
    print("accuracy by regime:", forward_accuracy(pipeline("features", "authors"), 200).round(3))
    bound = twinmend.solve(twinmend.load_model("arx-twin"), "value_iteration").value()
    means = {}
    for evidence in ("labels", "persistent_labels", "features"):
        returns = closed_loop(pipeline(evidence), TWINS)
        means[evidence] = returns.mean()
        print(f"{evidence}: {returns.mean():.2f} ± {returns.std() / np.sqrt(TWINS):.2f}")
    recovered = (means["features"] - means["labels"]) / (bound - means["labels"])
    print(f"known state: {bound:.2f}; features recover {recovered:.0%} of the gap from labels")


if __name__ == "__main__":
    main()
