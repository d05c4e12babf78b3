"""The plant file: its schema, and the building of a `Plant` from it. See docs/plant-file.md."""

from adapters.config.loaded import PlantFile
from adapters.config.loader import load
from adapters.config.schema.plant import json_schema

__all__ = ["PlantFile", "json_schema", "load"]
