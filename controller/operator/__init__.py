"""Override: modes, overrides and their previews, alarms and explanations."""
