description: A pump that wears, and a classifier that notices most of the time.
states: [Healthy, Worn]
actions: [Wait, Replace]
discount: 0.95
baseline:
  Healthy: {Healthy: 0.9, Worn: 0.1}
  Worn: {Worn: 1}
repairs:
  Replace: {Worn: 0.9}
confusion:
  Healthy: [0.8, 0.2]
  Worn: [0.3, 0.7]
rewards:
  Wait: [1, -1]
  Replace: [-2, -2]
