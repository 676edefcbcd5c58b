"""Upload a model and post labels to a running server: python examples/live_twin.py [URL]"""

import sys
from pathlib import Path

import twinmend_client

with twinmend_client.Client(*sys.argv[1:]) as client:
    client.put_model("pump", Path(__file__).with_name("pump.yaml"))
    twin = client.twin("example-pump", model="pump")
    for label in ["Healthy", "Worn", "Worn", "Worn", "Healthy"]:
        decision = twin.observe(label)
        worn = decision.belief["Worn"]
        print(f"step {decision.step}: {label:8} P(Worn) = {worn:.2f}  ->  {decision.action}")
