"""A language model as a pricing agent."""

from .agent import LLM

__all__ = ["LLM"]
