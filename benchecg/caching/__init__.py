"""Reuse of finished work, and the proof that it is still current."""
