"""Solve a model and follow its policy, with no server: python examples/library.py"""

from pathlib import Path

import twinmend

model = twinmend.load_model(Path(__file__).with_name("pump.yaml"))
policy = twinmend.solve(model)

belief, action = model.initial_belief, model.idle_action
for label in ["Healthy", "Worn", "Worn", "Worn", "Healthy"]:
    belief = model.update(belief, action=action, label=label)
    action = policy.action(belief)
    print(f"{label:8} P(Worn) = {belief[1]:.2f}  ->  {action}")
