"""Frequency-domain waveform inversion in JAX."""
