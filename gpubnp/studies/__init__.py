"""Simulation studies: every scenario, fitted with every model, many times over."""
