# Service rates of a Jackson network whose optimum is known.
name: queue
capacity_costs: [1.0, 2.0, 4.0]
horizon: 100.0
