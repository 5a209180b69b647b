"""A run goes on only under the version that began it, so a change to the draws changes this."""

__version__ = "0.2.0"
