"""The planner on the furnaces of PySCFabSim, a fab simulator that is not part of this project."""
