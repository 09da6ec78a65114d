"""Simulated robots, inside an ambiguity set or in MuJoCo, and the controllers that drive them."""
