"""The version of dsae."""

__version__ = "2.0.0"
