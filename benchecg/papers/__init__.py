"""Papers' recipes and claims, and what running them measures."""

from benchecg.papers.assessment import reproduce

__all__ = ["reproduce"]
