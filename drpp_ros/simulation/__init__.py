"""Simulated systems inside an ambiguity set, and the controllers that drive them."""
