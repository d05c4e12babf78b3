"""The plant file: its schema, and the building of a `Plant` from it. See docs/plant-file.md."""

from adapters.config.loader import example_folder, load
from adapters.config.plant_file import PlantFile
from adapters.config.schema import json_schema

__all__ = ["PlantFile", "example_folder", "json_schema", "load"]
