"""Comparing pipelines: grids, shuffles, spike-ins, simulation and scores."""
