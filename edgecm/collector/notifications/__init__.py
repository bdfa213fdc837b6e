"""Telling people that a case has opened or worsened, or that a turbine is silent."""
