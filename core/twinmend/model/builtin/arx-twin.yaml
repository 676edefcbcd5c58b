description: >-
  The six-module ARX twin from Najafi and Mirzaei, "Optimal Sequential Decision-Making for
  Error Propagation Mitigation in Digital Twins".
states: [Nominal, SensorNoisy, DynamicsOff, Drift]
actions: [NoAction, DwSensorA, DwSensorB, IncFilter, ReidentPlant, BiasCorrect]
discount: 0.99
dt: 0.02

# How the regime moves in one step when nothing is done. Rows and columns follow `states`.
baseline:
  Nominal:     [0.997012, 0.000996, 0.000996, 0.000996]
  SensorNoisy: [0.003039, 0.984532, 0.000996, 0.011434]
  DynamicsOff: [0.000996, 0.002090, 0.907131, 0.089782]
  Drift:       [0.007027, 0.016116, 0.120694, 0.856163]

# The chance that one step of an action returns a fault to Nominal.
repairs:
  DwSensorA:    {SensorNoisy: 0.6}
  DwSensorB:    {SensorNoisy: 0.6}
  IncFilter:    {SensorNoisy: 0.4}
  ReidentPlant: {DynamicsOff: 0.7}
  BiasCorrect:  {Drift: 0.8}

# The classifier's label (column) given the true regime (row).
confusion:
  Nominal:     [0.9420, 0.0580, 0, 0]
  SensorNoisy: [0.7904, 0.2096, 0, 0]
  DynamicsOff: [0, 0.2013, 0.7987, 0]
  Drift:       [0, 0.0025, 0.0011, 0.9964]

# The reward for one step of an action, by regime.
rewards:
  NoAction:     [ 1.0, -0.5, -1.0, -0.8]
  DwSensorA:    [-0.1,  0.7, -0.2, -0.1]
  DwSensorB:    [-0.1,  0.6, -0.2, -0.1]
  IncFilter:    [-0.1,  0.4,  0.0,  0.1]
  ReidentPlant: [-0.5, -0.3,  0.9, -0.2]
  BiasCorrect:  [-0.2,  0.0,  0.1,  0.8]
