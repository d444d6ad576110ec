"""What a water network costs, and the least pressure that it delivers, by EPANET."""

import tempfile
from pathlib import Path

import wntr

# For each diameter in inches, the cost of a pipe of 1,000 m in thousands.
COSTS = {1: 2, 2: 5, 3: 8, 4: 11, 6: 16, 8: 23, 10: 32, 12: 50, 14: 60, 16: 90, 18: 130, 20: 170}
COSTS |= {22: 300, 24: 550}
METRES_PER_INCH = 0.0254


class Network:
    def __init__(self):
        self.model = wntr.network.WaterNetworkModel(str(Path(__file__).with_name("two-loop.inp")))

    def __call__(self, p):
        for name, pipe in self.model.pipes():
            pipe.diameter = p[f"pipe{name}"] * METRES_PER_INCH
        with tempfile.TemporaryDirectory() as folder:
            results = wntr.sim.EpanetSimulator(self.model).run_sim(f"{folder}/network")
        pressures = results.node["pressure"][self.model.junction_name_list]
        return {
            "cost": sum(COSTS[size] for size in p.values()),
            "pressure": pressures.min(axis=None),
        }
